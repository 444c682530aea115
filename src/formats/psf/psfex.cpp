// PSFEx models: the planes multiply 1, x, x², …, y, xy, …, where x = (X_IMAGE − POLZERO1)/POLSCAL1
// and X_IMAGE counts from one. Samples are PSF_SAMP pixels apart, and sample ⌊size/2⌋ is the
// centre.

#include <cmath>

#include "formats/psf/library.hpp"
#include "lenstile/core/dense.hpp"

namespace lenstile {

std::optional<PsfLibrary> read_psfex(const Cube& file) {
  if (!file.header.number("PSF_SAMP")) {
    return std::nullopt;
  }
  const auto number = [&](const char* key) {
    const std::optional<double> value = file.header.number(key);
    if (!value) {
      refuse(file.name, ": this PSFEx model has no ", key);
    }
    return *value;
  };
  const double step = number("PSF_SAMP");
  if (step <= 0) {
    refuse(file.name, ": PSF_SAMP is ", step, ", and must be positive");
  }
  if (number("POLNAXIS") == 0) {
    return PsfLibrary{.oversample = 1 / step,
                      .at = [file](Point) { return read_psf_plane(file, 0); },
                      .centred_on_sample = true};
  }

  const std::string first = file.header.word("POLNAME1").value_or("");
  const std::string second = file.header.word("POLNAME2").value_or("");
  const auto is_position = [](const std::string& name, char axis) {
    return name.starts_with(axis) && name.find("_IMAGE") != std::string::npos;
  };
  if (number("POLNAXIS") != 2 || number("POLNGRP") != 1 || !is_position(first, 'X') ||
      !is_position(second, 'Y')) {
    refuse(file.name, ": it varies with '", first, "' and '", second,
           "' (POLNAXIS = ", number("POLNAXIS"), ", POLNGRP = ", number("POLNGRP"),
           "), and only one polynomial in X_IMAGE and Y_IMAGE is read");
  }
  const double degree = number("POLDEG1");
  if (degree < 0 || degree != std::floor(degree) ||
      (degree + 1) * (degree + 2) / 2 != static_cast<double>(file.planes.count())) {
    refuse(file.name, ": POLDEG1 = ", degree, " does not fit its ", file.planes.count(), " planes");
  }
  const Point zero{number("POLZERO1"), number("POLZERO2")};
  const Point unit{number("POLSCAL1"), number("POLSCAL2")};
  const auto psf_at = [=](Point at) {
    Image psf(file.size);
    for (int j = 0, plane = 0; j <= degree; ++j) {
      for (int i = 0; i + j <= degree; ++i) {
        add_scaled(psf.values,
                   std::pow((at.x - zero.x) / unit.x, i) * std::pow((at.y - zero.y) / unit.y, j),
                   read_psf_plane(file, plane++).values);
      }
    }
    return psf;
  };
  return PsfLibrary{.oversample = 1 / step, .at = psf_at, .centred_on_sample = true};
}

}  // namespace lenstile

#pragma once

#include "formats/lenstool/model.hpp"

/// One section of a Lenstool file at a time.
namespace lenstile {

struct ParContext {
  fs::path file;
  std::optional<SkyPoint> reference;
  Universe universe;
  /// Takes the warnings.
  LenstoolModel& model;
};

/// `limit` is null if nothing in the potential is free.
LenstoolComponent read_potential(const ParSection& section, const ParSection* limit,
                                 const ParContext& context);

struct Potfile {
  LenstoolComponent component;
  /// As Lenstool counts them for `nlens`: massless galaxies too.
  std::size_t rows;
};
/// Only its first `room` galaxies are kept.
Potfile read_potfile(const ParSection& section, std::size_t room, const ParContext& context);

double lens_redshift_of(const ParSection& section);

}  // namespace lenstile

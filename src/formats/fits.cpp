#include "formats/fits.hpp"

#include <cmath>
#include <fstream>

#include "formats/fits_file.hpp"

namespace lenstile {
namespace {

using namespace cfitsio;

bool holds_image(const File& file) {
  int type = 0;
  int axes = 0;
  int status = 0;
  fits_get_hdu_type(file.get(), &type, &status);
  return type == IMAGE_HDU && fits_get_img_dim(file.get(), &axes, &status) == 0 && axes > 0;
}

int psfex_column(const File& file) {
  std::string name = "PSF_MASK";
  int column = 0;
  int status = 0;
  return fits_get_colnum(file.get(), CASEINSEN, name.data(), &column, &status) == 0 ? column : 0;
}

bool holds_pixels(const File& file) { return holds_image(file) || psfex_column(file) != 0; }

void move_to(const File& file, const std::string& extension, const std::string& name) {
  move_to_extension(file, extension, name);
  while (!holds_pixels(file)) {
    if (!extension.empty()) {
      refuse(name, ": the extension [", extension, "] holds no image");
    }
    if (!move_to_next(file)) {
      refuse(name, ": no HDU holds an image, or the file is truncated");
    }
  }
}

void set_shape(Cube& cube, const std::vector<long>& axes) {
  std::vector<long> outer;
  std::copy_if(axes.begin() + std::min<std::ptrdiff_t>(2, std::ssize(axes)), axes.end(),
               std::back_inserter(outer), [&](long n) { return axes.size() <= 4 || n != 1; });
  if (axes.size() < 2 || outer.size() > 2) {
    refuse(cube.name, ": it has ", axes.size(), " axes, and an image needs two");
  }
  outer.resize(2, 1);
  if (std::ranges::min(axes) < 1) {
    refuse(cube.name, ": it has no pixels");
  }
  if (std::max(axes[0], axes[1]) >= 1000000 ||
      std::ranges::max(outer) > static_cast<long>(limits::tiles) * limits::tiles ||
      outer[0] * outer[1] > 1 << 20) {
    refuse(cube.name, ": its header claims ", axes[0], 'x', axes[1], " pixels in ", outer[0], 'x',
           outer[1], " planes, which is too large: past the limit for any file");
  }
  cube.size = {static_cast<int>(axes[0]), static_cast<int>(axes[1])};
  cube.planes = {static_cast<int>(outer[0]), static_cast<int>(outer[1])};
}

void attach_image(Cube& cube, const File& file) {
  int status = 0;
  int count = 0;
  fits_get_img_dim(file.get(), &count, &status);
  std::vector<long> axes(count);
  check(fits_get_img_size(file.get(), count, axes.data(), &status), cube.name);
  set_shape(cube, axes);
  cube.read = [file, axes, name = cube.name](Rect rect, int plane) {
    Image image(rect.size());
    if (rect.empty()) {
      return image;
    }
    std::vector<long> first{rect.x0 + 1, rect.y0 + 1};
    std::vector<long> last{rect.x1, rect.y1};
    for (long rest = plane; first.size() < axes.size(); rest /= axes[first.size() - 1]) {
      first.push_back(1 + rest % axes[first.size()]);
      last.push_back(first.back());
    }
    std::vector<long> step(axes.size(), 1);
    double blank = std::nan("");
    int any_blank = 0;
    int read_status = 0;
    check(fits_read_subset(file.get(), TDOUBLE, first.data(), last.data(), step.data(), &blank,
                           image.values.data(), &any_blank, &read_status),
          name);
    return image;
  };
}

void attach_psfex_cell(Cube& cube, const File& file) {
  std::vector<long> axes(3, 1);
  int count = 0;
  int status = 0;
  check(fits_read_tdim(file.get(), psfex_column(file), 3, &count, axes.data(), &status), cube.name);
  set_shape(cube, axes);
  if (std::max(cube.size.nx, cube.size.ny) > limits::psf_samples) {
    refuse(cube.name, ": its PSFs are past the limit of ", limits::psf_samples, " samples a side");
  }
  cube.read = [file, size = cube.size, name = cube.name](Rect rect, int plane) {
    Image image(size);
    const auto length = static_cast<long>(size.count());
    int read_status = 0;
    check(fits_read_col(file.get(), TDOUBLE, psfex_column(file), 1, 1 + plane * length, length,
                        nullptr, image.values.data(), nullptr, &read_status),
          name);
    return image.crop(rect);
  };
}

void put_card(Words& cards, const std::string& key, std::string value, const std::string& comment) {
  Field card{};
  int status = 0;
  fits_make_key(key.c_str(), value.data(), comment.c_str(), card.data(), &status);
  std::string padded = card.data();
  padded.resize(80, ' ');
  std::erase_if(cards, [&](const std::string& old) { return trimmed(old.substr(0, 8)) == key; });
  cards.push_back(padded);
}

std::optional<std::array<std::string, 2>> value_and_comment(const Words& cards,
                                                            std::string_view key) {
  for (const std::string& written : cards) {
    if (written.find(key) == std::string::npos || Header::key_of(written) != key) {
      continue;
    }
    std::string card = written;
    Field value{};
    Field comment{};
    int status = 0;
    if (fits_parse_value(card.data(), value.data(), comment.data(), &status) == 0) {
      return {{value.data(), comment.data()}};
    }
  }
  return std::nullopt;
}

}  // namespace

std::string Header::key_of(std::string card) {
  Field name{};
  int length = 0;
  int status = 0;
  fits_get_keyname(card.data(), name.data(), &length, &status);
  return name.data();
}

std::string Header::comment(std::string_view key) const {
  return value_and_comment(cards, key).value_or(std::array<std::string, 2>())[1];
}

std::optional<std::string> Header::word(std::string_view key) const {
  const auto found = value_and_comment(cards, key);
  if (!found) {
    return std::nullopt;
  }
  const std::string& value = found->front();
  return value.size() >= 2 && value.front() == '\''
             ? replaced(trimmed(value.substr(1, value.size() - 2)), "''", "'")
             : value;
}

std::optional<double> Header::number(std::string_view key) const {
  return to_number(replaced(word(key).value_or(""), "D", "E"));
}

void Header::set(const std::string& key, double value, const std::string& comment) {
  const std::string digits = replaced(exact(value), "e", "E");
  put_card(cards, key, digits.find_first_of(".E") == std::string::npos ? digits + ".0" : digits,
           comment);
}

void Header::set(const std::string& key, const std::string& value, const std::string& comment) {
  put_card(cards, key, text('\'', replaced(value, "'", "''"), '\''), comment);
}

Raster Cube::raster() const {
  if (planes.count() != 1) {
    refuse(name, ": it is a cube of ", planes.count(), " planes, and one image is needed");
  }
  return {size, [plane = read](Rect rect) { return plane(rect, 0); }};
}

FitsName FitsName::of(const fs::path& written) {
  const std::string name = written.string();
  const std::size_t open = name.rfind('[');
  std::error_code ignored;
  if (!name.ends_with(']') || open == std::string::npos || fs::exists(written, ignored)) {
    return {written, ""};
  }
  return {name.substr(0, open), name.substr(open + 1, name.size() - open - 2)};
}

std::vector<HduEntry> list_images(const fs::path& path) {
  const File file = open_file(path);
  std::vector<HduEntry> entries;
  int number = 0;
  do {
    if (number >= limits::hdus) {
      refuse(path.string(), ": it has more HDUs than the limit of ", limits::hdus,
             "; name the one to read, as in FILE[1]");
    }
    if (holds_pixels(file)) {
      Header header = header_of(file, path.string());
      const auto whole = [&](const char* key) {
        return static_cast<int>(std::clamp(header.number(key).value_or(1), 0.0, 1e9));
      };
      entries.push_back({number,
                         header.word("EXTNAME").value_or(""),
                         whole("EXTVER"),
                         header,
                         {whole("NAXIS1"), whole("NAXIS2")}});
    }
    ++number;
  } while (move_to_next(file));
  return entries;
}

bool is_fits(const fs::path& file) {
  std::string start(6, ' ');
  std::ifstream(FitsName::of(file).file).read(start.data(), 6);
  return start == "SIMPLE" || start.starts_with("\x1F\x8B");
}

Cube open_fits(const fs::path& written) {
  const auto [path, extension] = FitsName::of(written);
  const File file = open_file(path);
  Cube cube;
  cube.name = written.string();
  cube.primary = header_of(file, cube.name);
  move_to(file, extension, cube.name);
  cube.header = header_of(file, cube.name);
  if (holds_image(file)) {
    attach_image(cube, file);
  } else {
    attach_psfex_cell(cube, file);
  }
  // The last pixel shows a truncated file now, and not in the middle of a run.
  cube.read({cube.size.nx - 1, cube.size.ny - 1, cube.size.nx, cube.size.ny},
            static_cast<int>(cube.planes.count()) - 1);
  return cube;
}

Cube cube_of(std::string name, const std::vector<long>& shape,
             std::shared_ptr<const Vector> values) {
  Cube cube;
  cube.name = std::move(name);
  set_shape(cube, {shape.rbegin(), shape.rend()});
  cube.read = [values = std::move(values), size = cube.size](Rect rect, int plane) {
    Image image(rect.size());
    for_each_pixel(rect, [&](int x, int y) {
      image.values[rect.index(x, y)] = (*values)[plane * size.count() + Rect::of(size).index(x, y)];
    });
    return image;
  };
  return cube;
}

Image read_finite_image(const Cube& cube) {
  if (std::max(cube.size.nx, cube.size.ny) > limits::image_side) {
    refuse(cube.name, ": ", cube.size, " is past the limit of ", limits::image_side,
           " pixels a side");
  }
  Image image = cube.raster().whole();
  if (!std::ranges::all_of(image.values, [](double value) { return std::isfinite(value); })) {
    refuse(cube.name, ": it holds a NaN or an infinite value");
  }
  return image;
}

void write_fits(const fs::path& file, const Image& image, const Header& header,
                const std::vector<long>& outer_axes) {
  std::vector<long> axes{image.size.nx};
  axes.insert(axes.end(), outer_axes.begin(), outer_axes.end());
  if (outer_axes.empty()) {
    axes.push_back(image.size.ny);
  }
  fitsfile* out = nullptr;
  int status = 0;
  fits_create_diskfile(&out, fs::absolute(file).c_str(), &status);
  if (status == 0) {
    fits_create_img(out, DOUBLE_IMG, static_cast<int>(axes.size()), axes.data(), &status);
    for (const std::string& card : header.cards) {
      fits_write_record(out, card.c_str(), &status);
    }
    fits_write_key_lng(out, "LTFORMAT", 1, "lenstile format version", &status);
    fits_write_img(out, TDOUBLE, 1, std::ssize(image.values),
                   const_cast<double*>(image.values.data()), &status);
    fits_close_file(out, &status);
  }
  if (status != 0) {
    throw std::runtime_error(text(file.string(), ": cannot write it (", status_text(status), ")"));
  }
}

std::string cfitsio_version() { return text(CFITSIO_MAJOR, '.', CFITSIO_MINOR); }

}  // namespace lenstile

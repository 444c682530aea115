#include <charconv>
#include <cmath>
#include <nlohmann/json.hpp>

#include "formats/fits_file.hpp"
#include "formats/tables/headed_table.hpp"
#include "parallel/shared_reads.hpp"

namespace lenstile {
namespace {

using cfitsio::check;

/// SExtractor's FITS_LDAC keeps the image's header in a table before each catalogue.
bool holds_catalogue(const cfitsio::File& file, const std::string& name) {
  int type = 0;
  int status = 0;
  fits_get_hdu_type(file.get(), &type, &status);
  return type != IMAGE_HDU && cfitsio::header_of(file, name).word("EXTNAME") != "LDAC_IMHEAD";
}

void move_to_catalogue(const cfitsio::File& file, const std::string& extension,
                       const std::string& name) {
  cfitsio::move_to_extension(file, extension, name);
  Words tables;
  int number = 0;
  do {
    if (holds_catalogue(file, name)) {
      tables.push_back(text(number));
    }
  } while (extension.empty() && ++number < limits::hdus && cfitsio::move_to_next(file));
  if (tables.empty()) {
    refuse(name, ": it holds no table");
  }
  if (tables.size() > 1) {
    refuse(name, ": it holds tables in extensions ", joined(tables, ", "),
           "; name one, as in FILE[", tables.front(), "]");
  }
  cfitsio::move_to_extension(file, extension.empty() ? tables.front() : extension, name);
}

/// Empty for a column of vectors.
std::optional<Words> fits_column(const cfitsio::File& file, int column, long rows,
                                 const std::string& name) {
  constexpr long longest_word = 1000;
  int type = 0;
  long repeat = 0;
  long width = 0;
  int status = 0;
  check(fits_get_eqcoltype(file.get(), column, &type, &repeat, &width, &status), name);
  const bool is_word = type == TSTRING && std::max(repeat, width) < longest_word;
  if (!is_word && (repeat != 1 || type < TBYTE || type == TLOGICAL || type == TSTRING ||
                   type == TCOMPLEX || type == TDBLCOMPLEX)) {
    return std::nullopt;
  }
  Words cells;
  for (long row = 1; row <= rows; ++row) {
    std::array<char, longest_word + 1> word{};
    char* letters = word.data();
    double number = 0;
    double blank = std::nan("");
    int any_blank = 0;
    if (is_word) {
      fits_read_col(file.get(), TSTRING, column, row, 1, 1, nullptr, static_cast<void*>(&letters),
                    &any_blank, &status);
    } else if (fits_read_col(file.get(), TDOUBLE, column, row, 1, 1, &blank, &number, &any_blank,
                             &status) == 0 &&
               std::isfinite(number)) {
      // An id of 1.1 in single precision must not become 1.10000002.
      type == TFLOAT ? std::to_chars(letters, letters + longest_word, static_cast<float>(number))
                     : std::to_chars(letters, letters + longest_word, number);
    }
    check(status, name);
    cells.push_back(trimmed(letters));
  }
  return cells;
}

/// Each column as its name, its unit and its cells.
std::vector<Words> fits_columns(const fs::path& written, std::size_t most_rows) {
  const std::string name = written.string();
  const auto [path, extension] = FitsName::of(written);
  const cfitsio::File file = cfitsio::open_file(path);
  move_to_catalogue(file, extension, name);
  const Header header = cfitsio::header_of(file, name);
  long rows = 0;
  int count = 0;
  int status = 0;
  fits_get_num_rows(file.get(), &rows, &status);
  check(fits_get_num_cols(file.get(), &count, &status), name);
  if (rows > static_cast<long>(most_rows)) {
    refuse(name, ": it has more rows than the limit of ", most_rows);
  }
  std::vector<Words> columns;
  for (int column = 1; column <= count; ++column) {
    if (std::optional<Words> cells = fits_column(file, column, rows, name)) {
      cells->insert(cells->begin(), {header.word(text("TTYPE", column)).value_or(""),
                                     header.word(text("TUNIT", column)).value_or("")});
      columns.push_back(std::move(*cells));
    }
  }
  return columns;
}

}  // namespace

std::optional<HeadedTable> read_fits_table(const fs::path& written, std::size_t most_rows) {
  // CBOR carries any bytes, where JSON's text would need them to be UTF-8.
  const std::string packed = shared_read([&] {
    std::string bytes;
    if (is_fits(written)) {
      nlohmann::json::to_cbor(fits_columns(written, most_rows), bytes);
    }
    return bytes;
  });
  if (packed.empty()) {
    return std::nullopt;
  }
  const auto columns = nlohmann::json::from_cbor(packed).get<std::vector<Words>>();
  const std::string name = written.string();
  HeadedTable table;
  for (const Words& column : columns) {
    table.add(Heading{column[0], column[1]}, name);
  }
  for (std::size_t i = 2; !columns.empty() && i < columns.front().size(); ++i) {
    Words cells(columns.size());
    std::ranges::transform(columns, cells.begin(), [&](const Words& column) { return column[i]; });
    table.rows.push_back({cells, text(name, ": row ", i - 1)});
  }
  return table;
}

}  // namespace lenstile

#include "formats/psf/cells.hpp"

#include <cmath>
#include <nlohmann/json.hpp>

#include "formats/fits_file.hpp"

namespace lenstile {
namespace {

/// The first cell of the table JSON, or nothing.
std::string json_text(const fs::path& path) {
  constexpr long longest = 1 << 26;
  const cfitsio::File file = cfitsio::open_file(path);
  std::string name = "JSON";
  int status = 0;
  int type = 0;
  long length = 0;
  long unused = 0;
  fits_movnam_hdu(file.get(), BINARY_TBL, name.data(), 0, &status);
  fits_get_coltype(file.get(), 1, &type, &length, &unused, &status);
  if (type < 0) {
    fits_read_descript(file.get(), 1, 1, &length, &unused, &status);
  }
  std::string bytes(status == 0 ? std::clamp(length, 0L, longest) : 0, ' ');
  fits_read_col(file.get(), TBYTE, 1, 1, 1, std::ssize(bytes), nullptr, bytes.data(), nullptr,
                &status);
  fits_clear_errmsg();
  return status == 0 ? bytes : "";
}

/// Along one axis, the cell of each tile. Tiles are equal, so there are as few as put an edge
/// within a fiftieth of the cut-out of each edge between cells.
std::vector<int> cells_along(int cells, int area_start, int area_length, int start, int length) {
  const double side = 1.0 * area_length / cells;
  const auto cell_at = [&](double offset) {
    return std::clamp(static_cast<int>((start + offset - area_start) / side), 0, cells - 1);
  };
  const int first = cell_at(0.5);
  const int last = cell_at(length - 0.5);
  const auto follows_edges = [&](int tiles) {
    for (int cell = first + 1; cell <= last; ++cell) {
      const double edge = area_start + cell * side - start;
      if (std::abs(std::remainder(edge, 1.0 * length / tiles)) > 0.02 * length) {
        return false;
      }
    }
    return true;
  };
  int tiles = last - first + 1;
  while (tiles < length && !follows_edges(tiles)) {
    ++tiles;
  }
  std::vector<int> chosen(tiles);
  for (int tile = 0; tile < tiles; ++tile) {
    chosen[tile] = cell_at((tile + 0.5) * length / tiles);
  }
  return chosen;
}

}  // namespace

std::optional<Rect> stated_cell_area(const fs::path& file) {
  try {
    const auto tree = nlohmann::json::parse(json_text(file));
    const auto& box = tree.at("psf").at("bounds").at("bbox");
    const auto& origin = tree.at("image").at("yx0");
    const auto edge = [&](const char* axis, const char* end) {
      const double at =
          box.at(axis).at(end).get<double>() - origin.at(*axis == 'x' ? 1 : 0).get<double>();
      return static_cast<int>(std::clamp(at, -1e8, 1e8));
    };
    return Rect{edge("x", "start"), edge("y", "start"), edge("x", "stop"), edge("y", "stop")};
  } catch (const nlohmann::json::exception&) {
    return std::nullopt;
  }
}

PsfField cells_over(const PsfField& cells, Rect area, Rect cutout) {
  const std::vector<int> columns =
      cells_along(cells.tiles.nx, area.x0, area.width(), cutout.x0, cutout.width());
  const std::vector<int> rows =
      cells_along(cells.tiles.ny, area.y0, area.height(), cutout.y0, cutout.height());
  return {cells.kernel,
          {static_cast<int>(columns.size()), static_cast<int>(rows.size())},
          [=](int column, int row) { return cells.at(columns[column], rows[row]); }};
}

}  // namespace lenstile

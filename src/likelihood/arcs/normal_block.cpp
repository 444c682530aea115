#include "likelihood/arcs/normal_block.hpp"

#include <numeric>

#include "core/dense_blocks.hpp"
#include "core/require.hpp"
#include "core/tuning.hpp"

namespace lenstile {
namespace {

/// Numbers some of many ids in the order that they are met.
class Renumbering {
 public:
  explicit Renumbering(std::size_t ids) : places_(ids, -1) {}

  std::size_t place_of(std::size_t id) {
    if (places_[id] < 0) {
      places_[id] = static_cast<int>(ids_.size());
      ids_.push_back(id);
    }
    return places_[id];
  }
  const std::vector<std::size_t>& ids() const { return ids_; }
  void clear() {
    for (const std::size_t id : ids_) {
      places_[id] = -1;
    }
    ids_.clear();
  }

 private:
  std::vector<int> places_;
  std::vector<std::size_t> ids_;
};

/// The central part of a kernel that holds most of its sum, and the factor that restores the rest.
std::pair<Rect, double> core_of(const Image& kernel) {
  const int x = (kernel.size.nx - 1) / 2;
  const int y = (kernel.size.ny - 1) / 2;
  for (int radius = 1;; ++radius) {
    const Rect core =
        intersection(Rect{x, y, x + 1, y + 1}.grown(radius, radius), Rect::of(kernel.size));
    const double share = kernel.crop(core).sum() / kernel.sum();
    if (share > tuning.arcs.core_share || core.size() == kernel.size ||
        (radius >= tuning.arcs.most_core_radius && share > 0.5)) {
      return {core, 1 / share};
    }
  }
}

/// The columns of W B L over one cell, for the nodes that `nodes` is left holding.
Matrix cell_columns(const SparseBlur::Cell& cell, ConstValues weights, std::span<const int> ray_of,
                    const SparseRows& means, Renumbering& nodes) {
  const auto [core, restoring] = core_of(cell.kernel);
  const Rect footprint = Rect::of(cell.footprint.size());
  Renumbering places(footprint.count());
  Matrix blur(cell.outputs.size(), 0);
  for (std::size_t i = 0; i < cell.outputs.size(); ++i) {
    const int x0 = cell.outputs[i] % SparseBlur::side;
    const int y0 = cell.outputs[i] / SparseBlur::side;
    const double weight = restoring * weights[cell.first + i];
    for_each_pixel(core, [&](int x, int y) {
      if (const std::size_t place = footprint.index(x0 + x, y0 + y);
          ray_of[cell.inputs[place]] >= 0) {
        const std::size_t column = places.place_of(place);
        if (column == blur.columns) {
          blur.append_column(Vector(blur.rows));
        }
        blur(i, column) = weight * cell.kernel(x, y);
      }
    });
  }
  nodes.clear();
  Matrix columns(blur.rows, 0);
  for (std::size_t j = 0; j < blur.columns; ++j) {
    const int ray = ray_of[cell.inputs[places.ids()[j]]];
    for (std::uint32_t k = means.starts[ray]; k < means.starts[ray + 1]; ++k) {
      const std::size_t column = nodes.place_of(means.columns[k]);
      if (column == columns.columns) {
        columns.append_column(Vector(columns.rows));
      }
      add_scaled(columns.column(column), means.values[k], blur.column(j));
    }
  }
  return columns;
}

}  // namespace

Matrix normal_block(const ArcPixels& pixels, std::span<const std::uint32_t> lit,
                    const SparseRows& means, std::size_t nodes) {
  require(lit.size() == means.rows(), "a row for each lit pixel");
  std::vector<int> ray_of(pixels.blur().inputs().size(), -1);
  for (std::size_t ray = 0; ray < lit.size(); ++ray) {
    ray_of[lit[ray]] = static_cast<int>(ray);
  }
  Matrix normal(nodes, nodes);
  Matrix coupling(nodes, 0);
  Renumbering lights(pixels.light().size());
  Renumbering met(nodes);
  const std::vector<SparseBlur::Cell>& cells = pixels.blur().cells();
  for (std::size_t c = 0; c < cells.size(); ++c) {
    if (std::ranges::none_of(cells[c].inputs, [&](std::size_t at) { return ray_of[at] >= 0; })) {
      continue;
    }
    const Matrix columns = cell_columns(cells[c], pixels.weights(), ray_of, means, met);
    add_block(normal, met.ids(), met.ids(), gram(columns));
    const LightStamp& stamp = pixels.light().stamps()[c];
    std::vector<std::size_t> places;
    for (const std::size_t id : stamp.ids) {
      places.push_back(lights.place_of(id));
      if (places.back() == coupling.columns) {
        coupling.append_column(Vector(nodes));
      }
    }
    add_block(coupling, met.ids(), places, cross_product(columns, stamp.columns));
  }
  if (const std::optional<Cholesky> light = Cholesky::of(pixels.light().normal_over(lights.ids()));
      light && coupling.columns > 0) {
    add_scaled(normal.values, -1, inverse_form(*light, transposed(coupling)).values);
  }
  return normal;
}

}  // namespace lenstile

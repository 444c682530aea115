#include "light/local_light.hpp"

#include <Eigen/SparseCholesky>
#include <map>
#include <numeric>

#include "core/dense_blocks.hpp"
#include "core/require.hpp"
#include "core/vectorised.hpp"
#include "data/exposures.hpp"
#include "lenstile/core/random.hpp"
#include "light/scene_light.hpp"
#include "likelihood/points/stamps.hpp"

namespace lenstile {
namespace {

/// An amplitude's prior is this many times as wide as the brightest pixel, since the PSF lowers a
/// galaxy's peak. It holds at least `least_prior` of its column's weight, to outweigh rounding.
constexpr double prior_over_peak = 30;
constexpr double least_prior = 1e-10;

struct Lamp {
  LightBasis basis;
  std::size_t first_id;
  /// Smooth light and the sky look the same under any PSF, and a point is drawn with its own.
  bool is_sharp = false;
  bool is_smooth = false;
};

/// Each image has amplitudes of its own, from `count` on.
std::vector<Lamp> lamps_of(const Scene& scene, const Exposure& exposure, ConstValues point,
                           std::size_t& count) {
  const auto level = [](Rect rect) {
    LightStamp stamp{{0}, {}};
    stamp.columns.append_column(Vector(rect.count(), 1));
    return stamp;
  };
  std::vector<Lamp> lamps{{{1, level}, count++}};
  for (const LightComponent& light : exposure.lights) {
    lamps.push_back({basis_of(light.model, light_on_grid(scene, exposure.placement, light, point),
                              exposure.observation.grid),
                     count, light.model.name != "smooth", light.model.name == "smooth"});
    count += lamps.back().basis.size;
  }
  return lamps;
}

/// A point of unit flux, and then its derivatives by its place if it was seen. The light's prior,
/// which is `prior_width` wide, lets those move it by about a pixel.
std::vector<Patch> point_columns(const Scene& scene, const Exposure& exposure, Point listed,
                                 const Sighting& seen, double prior_width) {
  const Interpolation interpolation = scene.points->interpolation;
  if (!(seen.flux > 5 * seen.flux_error)) {
    return {distance_from(exposure, listed) > 0
                ? Patch()
                : stamp_at(exposure, interpolation, exposure.to_grid(listed))};
  }
  std::vector<Patch> columns{stamp_at(exposure, interpolation, seen.place)};
  for (Patch& move : stamp_derivatives(exposure, interpolation, seen.place)) {
    scale(move.values, seen.flux * exposure.observation.grid.pixel_scale / prior_width);
    columns.push_back(std::move(move));
  }
  return columns;
}

LightBasis basis_of_patches(const std::vector<Patch>& patches) {
  return {patches.size(), [patches](Rect rect) {
            LightStamp stamp;
            for (std::size_t k = 0; k < patches.size(); ++k) {
              if (!intersection(rect, patches[k].rect).empty()) {
                Patch own{{}, rect, Vector(rect.count())};
                add_stamp(own, 1, patches[k]);
                stamp.ids.push_back(k);
                stamp.columns.append_column(own.values);
              }
            }
            return stamp;
          }};
}

void add_column(LightStamps::Cell& stamp, std::size_t id, ConstValues column) {
  if (dot(column, column) > 0) {
    stamp.ids.push_back(id);
    stamp.values.insert(stamp.values.end(), column.begin(), column.end());
  }
}

/// Sharp light is drawn and blurred for a few cells together, which share most of their footprints.
std::vector<LightStamps::Cell> stamps_on(const Cutout& cutout, const Cutout::Part& part,
                                         std::span<const Lamp> lamps) {
  const std::vector<SparseBlur::Cell>& cells = part.blur.cells();
  const PsfField& psf = part.exposure.psf;
  const int side = std::max({4 * SparseBlur::side, psf.kernel.nx, psf.kernel.ny});
  const auto pixels_of = [&](std::size_t k) {
    return std::span(part.blur.outputs()).subspan(cells[k].first, cells[k].outputs.size());
  };
  std::vector<LightStamps::Cell> stamps;
  std::map<PixelIndex, std::vector<std::size_t>> groups;
  for (const SparseBlur::Cell& cell : cells) {
    groups[{cell.area.x0 / side, cell.area.y0 / SparseBlur::side * SparseBlur::side / side}]
        .push_back(stamps.size());
    LightStamps::Cell& stamp = stamps.emplace_back(LightStamps::Cell{{}, cell.outputs.size(), {}});
    Vector column(cell.outputs.size());
    for (const Lamp& lamp : lamps) {
      const LightStamp smooth = lamp.is_sharp ? LightStamp() : lamp.basis.over(cell.area);
      for (std::size_t k = 0; k < smooth.ids.size(); ++k) {
        std::ranges::transform(cell.outputs, column.begin(),
                               [&](std::size_t at) { return smooth.columns(at, k); });
        add_column(stamp, lamp.first_id + smooth.ids[k], column);
      }
    }
  }
  for (const auto& [place, members] : groups) {
    std::vector<PixelIndex> pixels;
    for (const std::size_t k : members) {
      std::ranges::copy(pixels_of(k), std::back_inserter(pixels));
    }
    // The light is drawn with the pixel's width in it.
    const FineBlur blur(part.exposure.psf_includes_pixel ? without_pixel(psf) : psf, {}, 1,
                        part.grid().size, cutout.scene().blur.interpolation, pixels);
    require(blur.outputs() == pixels, "cells that keep their order");
    for (const Lamp& lamp : lamps) {
      const LightStamp sharp = lamp.is_sharp ? lamp.basis.over(blur.box()) : LightStamp();
      for (std::size_t k = 0; k < sharp.ids.size(); ++k) {
        Vector blurred(pixels.size());
        blur.add_blurred(sharp.columns, k * sharp.columns.rows, blurred);
        for (std::size_t first = 0; const std::size_t cell : members) {
          add_column(stamps[cell], lamp.first_id + sharp.ids[k],
                     ConstValues(blurred).subspan(first, cells[cell].outputs.size()));
          first += cells[cell].outputs.size();
        }
      }
    }
  }
  return stamps;
}

/// Numbers the ids that any rank flags, and returns how many there are.
std::size_t number_flagged(const Communicator& comm, Vector& flags) {
  comm.max(flags);
  const double count = std::accumulate(flags.begin(), flags.end(), 0.0);
  std::exclusive_scan(flags.begin(), flags.end(), flags.begin(), 0.0);
  return static_cast<std::size_t>(count);
}

LENSTILE_KERNEL void add_cell_pulls(const LightStamps::Cell& cell, const double* pixels,
                                    Values pulls) {
  for (std::size_t k = 0; k < cell.ids.size(); ++k) {
    const float* column = &cell.values[k * cell.rows];
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (std::size_t i = 0; i < cell.rows; ++i) {
      sum += column[i] * pixels[i];
    }
    pulls[cell.ids[k]] += sum;
  }
}

LENSTILE_KERNEL void add_cell_image(const LightStamps::Cell& cell, ConstValues amplitudes,
                                    double* pixels) {
  for (std::size_t k = 0; k < cell.ids.size(); ++k) {
    const float* column = &cell.values[k * cell.rows];
    const double amplitude = amplitudes[cell.ids[k]];
#pragma omp simd
    for (std::size_t i = 0; i < cell.rows; ++i) {
      pixels[i] += amplitude * column[i];
    }
  }
}

}  // namespace

Matrix LightStamps::Cell::columns() const {
  Matrix all(rows, ids.size());
  std::ranges::copy(values, all.values.begin());
  return all;
}

LightStamps::LightStamps(const Cutout& cutout, ConstValues point, ConstValues moves) {
  const Scene& scene = cutout.scene();
  for (std::size_t i = 0; i < cutout.count(); ++i) {
    prior_width = std::max(prior_width, std::abs(cutout.data()[i]) + 1 / cutout.weights()[i]);
  }
  prior_width = prior_over_peak * cutout.comm().max(prior_width);
  std::vector<std::vector<Lamp>> lamps;
  for (const Exposure& exposure : cutout.exposures()) {
    lamps.push_back(lamps_of(scene, exposure, point, count));
  }
  Vector whole_powers;
  for (const PointSource& source :
       scene.points ? scene.points->sources : std::vector<PointSource>()) {
    for (std::size_t i = 0; i < source.places.size(); ++i) {
      for (auto own = lamps.begin(); const Exposure& exposure : cutout.exposures()) {
        const std::size_t k = 2 * points.size();
        const Point move = moves.empty() ? Point() : Point{moves[k], moves[k + 1]};
        Sighting seen = source.sightings[exposure.number][i];
        seen.place = seen.place + move;
        const std::vector<Patch> columns =
            point_columns(scene, exposure, source.places[i], seen, prior_width);
        own++->push_back({basis_of_patches(columns), count});
        points.push_back({count, count + columns.size(), seen.flux, move,
                          exposure.observation.grid.pixel_scale});
        whole_powers.push_back(dot(columns.front().values, columns.front().values));
        count += columns.size();
      }
    }
  }
  Vector places(count);
  for (const Cutout::Part& part : cutout.parts()) {
    for (Cell& stamp : stamps_on(cutout, part, lamps[part.image])) {
      stamp.values.shrink_to_fit();
      for (const std::size_t id : cells.emplace_back(std::move(stamp)).ids) {
        places[id] = 1;
      }
    }
  }
  // A point's flux stays its first column, even if only the edge of a move reaches the pixels.
  for (const PointImage& one : points) {
    places[one.first] =
        std::ranges::max(ConstValues(places).subspan(one.first, one.last - one.first));
  }
  count = number_flagged(cutout.comm(), places);
  places.push_back(static_cast<double>(count));
  is_smooth.resize(count);
  for (const std::vector<Lamp>& own : lamps) {
    for (const Lamp& lamp : own) {
      std::fill(is_smooth.begin() + std::lround(places[lamp.first_id]),
                is_smooth.begin() + std::lround(places[lamp.first_id + lamp.basis.size]),
                lamp.is_smooth);
    }
  }
  for (Cell& stamp : cells) {
    for (std::size_t& id : stamp.ids) {
      id = static_cast<std::size_t>(places[id]);
    }
  }
  Vector powers(count);
  for (const Cell& cell : cells) {
    for (std::size_t k = 0; k < cell.values.size() && !points.empty(); ++k) {
      powers[cell.ids[k / cell.rows]] += cell.values[k] * cell.values[k];
    }
  }
  cutout.comm().sum(powers);
  for (std::size_t k = 0; k < points.size(); ++k) {
    constexpr double least_share = 0.9;
    PointImage& one = points[k];
    one.first = static_cast<std::size_t>(places[one.first]);
    one.last = static_cast<std::size_t>(places[one.last]);
    one.is_fitted = one.first < one.last && powers[one.first] > least_share * whole_powers[k];
  }
}

Vector LightStamps::image(ConstValues amplitudes) const {
  Vector pixels(std::transform_reduce(cells.begin(), cells.end(), std::size_t{0}, std::plus(),
                                      [](const Cell& cell) { return cell.rows; }));
  for (double* next = pixels.data(); const Cell& cell : cells) {
    vectorised([&] { add_cell_image(cell, amplitudes, next); });
    next += cell.rows;
  }
  return pixels;
}

Vector LightStamps::points_of(ConstValues amplitudes) const {
  Vector own(count);
  for (const PointImage& one : points) {
    for (std::size_t id = one.first; id < one.last; ++id) {
      own[id] = amplitudes[id];
    }
  }
  return image(own);
}

Vector LightStamps::first_points() const {
  Vector amplitudes(count);
  for (const PointImage& one : points) {
    if (one.first < one.last) {
      amplitudes[one.first] = std::max(one.flux, 0.0);
    }
  }
  return image(amplitudes);
}

Vector LightStamps::fluxes_of(ConstValues amplitudes) const {
  Vector fluxes;
  for (const PointImage& one : points) {
    fluxes.push_back(one.is_fitted ? amplitudes[one.first] : one.flux);
  }
  return fluxes;
}

/// A move is drawn only to first order. What that leaves looks like a wider point, and a host would
/// take it for its own.
Vector LightStamps::moves_of(ConstValues amplitudes) const {
  Vector moves;
  for (const PointImage& one : points) {
    Point move = one.move;
    if (one.is_fitted && one.last - one.first == 3 && amplitudes[one.first] > 0) {
      const Point pixels = one.flux / (prior_width * amplitudes[one.first]) *
                           Point{amplitudes[one.first + 1], amplitudes[one.first + 2]};
      move = move + one.pixel / std::max(1.0, 2 * length(pixels)) * pixels;
    }
    moves.insert(moves.end(), {move.x, move.y});
  }
  return moves;
}

struct LocalLight::Normal {
  Eigen::SparseMatrix<double> lower;
  Eigen::SimplicialLLT<Eigen::SparseMatrix<double>> factor;

  Vector solve(Vector pulls) const {
    Eigen::Map<Eigen::VectorXd> values(pulls.data(), std::ssize(pulls));
    values = factor.solve(Eigen::VectorXd(values));
    return pulls;
  }
};

LocalLight::LocalLight(std::shared_ptr<const LightStamps> stamps,
                       std::shared_ptr<const Whitener> noise, double smooth_width,
                       Communicator comm)
    : stamps_(std::move(stamps)),
      noise_(std::move(noise)),
      comm_(std::move(comm)),
      normal_(std::make_shared<Normal>()) {
  const auto count = static_cast<Eigen::Index>(stamps_->count);
  Eigen::SparseMatrix<double>& lower = normal_->lower;
  lower.resize(count, count);
  std::vector<Eigen::Triplet<double>> entries;
  for (std::size_t first = 0; const LightStamps::Cell& cell : stamps_->cells) {
    const std::vector<std::size_t>& ids = cell.ids;
    const Matrix products = gram(noise_->applied(cell.columns(), first));
    first += cell.rows;
    for (std::size_t j = 0; j < ids.size(); ++j) {
      for (std::size_t i = j; i < ids.size(); ++i) {
        entries.emplace_back(std::max(ids[i], ids[j]), std::min(ids[i], ids[j]), products(i, j));
      }
    }
  }
  lower.setFromTriplets(entries.begin(), entries.end());
  if (comm_.size() > 1) {
    Vector flat;
    for (Eigen::Index j = 0; j < count; ++j) {
      for (Eigen::SparseMatrix<double>::InnerIterator entry(lower, j); entry; ++entry) {
        flat.insert(flat.end(),
                    {static_cast<double>(entry.row()), static_cast<double>(j), entry.value()});
      }
    }
    flat = comm_.concatenate(flat);
    entries.clear();
    for (std::size_t k = 0; k < flat.size(); k += 3) {
      entries.emplace_back(static_cast<int>(flat[k]), static_cast<int>(flat[k + 1]), flat[k + 2]);
    }
    lower.setFromTriplets(entries.begin(), entries.end());
  }
  for (Eigen::Index k = 0; k < count; ++k) {
    const double prior = std::pow(stamps_->is_smooth[k] ? smooth_width : stamps_->prior_width, -2) +
                         least_prior * lower.coeff(k, k);
    prior_roots_.push_back(std::sqrt(prior));
    lower.coeffRef(k, k) += prior;
    occam_ -= std::log(prior);
  }
  normal_->factor.compute(lower);
  require(normal_->factor.info() == Eigen::Success, "light whose prior settles every amplitude");
  occam_ += 2 * normal_->factor.matrixL().nestedExpression().diagonal().array().log().sum();

  // The trace of the prior over the posterior, from a few random probes (Hutchinson 1989).
  constexpr std::size_t probes = 8;
  const Random random(0, Stream::probe);
  for (std::size_t probe = 0; probe < probes; ++probe) {
    Vector signs = prior_roots_;
    for (std::size_t k = 0; k < signs.size(); ++k) {
      signs[k] *= random.uniform(probe, k) < 0.5 ? -1 : 1;
    }
    const Vector left = normal_->solve(signs);
    for (std::size_t k = 0; k < signs.size(); ++k) {
      const double settled = (1 - signs[k] * left[k]) / probes;
      unknowns_ += settled;
      smooth_unknowns_ += stamps_->is_smooth[k] ? settled : 0;
    }
  }
}

double LocalLight::better_smooth_width(ConstValues amplitudes) const {
  double power = 0;
  for (std::size_t k = 0; k < amplitudes.size(); ++k) {
    power += stamps_->is_smooth[k] ? amplitudes[k] * amplitudes[k] : 0;
  }
  return std::max(std::sqrt(power / std::max(smooth_unknowns_, 1.0)), 1e-7 * stamps_->prior_width);
}

Vector LocalLight::amplitudes(ConstValues white) const {
  Vector weighted(white.begin(), white.end());
  noise_->apply_adjoint(weighted);
  Vector pulls(stamps_->count);
  for (const double* next = weighted.data(); const LightStamps::Cell& cell : stamps_->cells) {
    vectorised([&] { add_cell_pulls(cell, next, pulls); });
    next += cell.rows;
  }
  comm_.sum(pulls);
  return normal_->solve(std::move(pulls));
}

Vector LocalLight::removed(Vector white) const {
  Vector best = amplitudes(white);
  Vector light = image(best);
  noise_->apply(light);
  add_scaled(white, -1, light);
  if (comm_.is_root()) {
    multiply_each(best, prior_roots_, best);
    white.insert(white.end(), best.begin(), best.end());
  }
  return white;
}

Matrix LocalLight::absorbed(std::span<const Overlap> overlaps, std::size_t terms, int owner) const {
  Vector places(stamps_->count);
  for (const Overlap& overlap : overlaps) {
    for (const std::size_t id : stamps_->cells[overlap.cell].ids) {
      places[id] = 1;
    }
  }
  const std::size_t count = number_flagged(comm_, places);
  const auto place_of = [&](std::size_t id) { return static_cast<std::size_t>(places[id]); };
  Matrix coupling(count, terms);
  for (const auto& [number, first_pixel, block] : overlaps) {
    const LightStamps::Cell& cell = stamps_->cells[number];
    std::vector<std::size_t> rows(cell.ids.size());
    std::ranges::transform(cell.ids, rows.begin(), place_of);
    add_block(coupling, rows, block->terms,
              cross_product(noise_->applied(cell.columns(), first_pixel), block->columns));
  }
  comm_.sum(coupling.values);
  if (comm_.rank() != owner) {
    return {};
  }
  places.push_back(static_cast<double>(count));
  const auto is_met = [&](std::size_t id) { return places[id + 1] > places[id]; };
  Matrix normal(count, count);
  for (std::size_t j = 0; j < stamps_->count; ++j) {
    for (Eigen::SparseMatrix<double>::InnerIterator entry(normal_->lower,
                                                          static_cast<Eigen::Index>(j));
         entry && is_met(j); ++entry) {
      if (is_met(entry.row())) {
        normal(place_of(entry.row()), place_of(j)) = entry.value();
      }
    }
  }
  const std::optional<Cholesky> factor = Cholesky::of(std::move(normal));
  return factor && count > 0 ? inverse_form(*factor, std::move(coupling)) : Matrix(terms, terms);
}

}  // namespace lenstile

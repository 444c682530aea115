#include "stars/fit_field.hpp"

#include <utility>

#include "core/dense_blocks.hpp"
#include "core/points.hpp"
#include "core/tuning.hpp"

namespace lenstile {
namespace {

Vector times(Vector values, ConstValues factors) {
  multiply_each(values, factors, values);
  return values;
}

/// A level and two derivatives, times a star's weights.
Matrix sky_of(const Star& star, ConstValues weights) {
  Matrix sky(weights.size(), 3);
  for_each_pixel(star.stamp, [&](int x, int y) {
    const std::size_t i = star.stamp.index(x, y);
    sky(i, 0) = weights[i];
    sky(i, 1) = weights[i] * (x - star.place.x);
    sky(i, 2) = weights[i] * (y - star.place.y);
  });
  return sky;
}

Cholesky factor_of(Matrix normal) {
  for (std::size_t k = 0; k < normal.rows; ++k) {
    normal(k, k) = normal(k, k) * (1 + 1e-10) + 1e-100;
  }
  return Cholesky::of(std::move(normal)).value_or(Cholesky());
}

/// Takes the best sum of some columns from a vector, and returns its amplitudes.
Vector remove_best(const Matrix& columns, const Cholesky& factor, Vector& left) {
  Vector amplitudes(columns.columns);
  transposed_product(columns, left, amplitudes);
  solve_one(factor, amplitudes);
  add_product(left, -1, columns, amplitudes);
  return amplitudes;
}

/// The size that the PSF's samples may have: the mean term's, smoothed, and never far below the rms
/// at that radius. With no field yet it is a profile with generous wings.
Vector envelope_of(const StarField& field, double width) {
  const Rect all = Rect::of(field.samples());
  const int centre = all.x1 / 2;
  Image mean(all.size());
  std::ranges::copy(field.terms.column(0), mean.values.begin());
  const bool is_blank = std::ranges::max(mean.values) <= 0;
  const auto ring_of = [&](int x, int y) {
    return std::lround(std::hypot(x - centre, y - centre) / field.oversample);
  };
  Vector squares(field.side + 1);
  Vector counts(squares.size());
  for_each_pixel(all, [&](int x, int y) {
    squares[ring_of(x, y)] += mean(x, y) * mean(x, y);
    counts[ring_of(x, y)] += 1;
  });
  const double peak = 1 / (2 * std::numbers::pi * width * width);
  Vector envelope;
  for_each_pixel(all, [&](int x, int y) {
    const double radius = std::hypot(x - centre, y - centre) / (field.oversample * width);
    const double generous = peak * std::pow(1 + radius * radius / 3, -1.5);
    const Vector near =
        mean.crop(Rect{x, y, x + 1, y + 1}.grown(field.oversample, field.oversample)).values;
    envelope.push_back(
        is_blank ? generous
                 : std::max({std::sqrt(dot(near, near) / static_cast<double>(near.size())),
                             std::sqrt(squares[ring_of(x, y)] / counts[ring_of(x, y)]),
                             0.01 * generous}));
  });
  return envelope;
}

/// Of a square image that is zero beyond its edge. It is its own adjoint.
Vector laplacian(ConstValues samples, std::size_t side) {
  Vector result(samples.size());
  for (std::size_t y = 0; y < side; ++y) {
    for (std::size_t x = 0; x < side; ++x) {
      const std::size_t i = y * side + x;
      result[i] = (x > 0 ? samples[i - 1] : 0) + (x + 1 < side ? samples[i + 1] : 0) +
                  (y > 0 ? samples[i - side] : 0) + (y + 1 < side ? samples[i + side] : 0) -
                  4 * samples[i];
    }
  }
  return result;
}

/// The change of a square image as its plane moves by `strain` about its middle.
Vector strained(ConstValues samples, int side, const Affine& strain) {
  Image image({side, side});
  image.values.assign(samples.begin(), samples.end());
  const double middle = (side - 1) / 2.0;
  Vector change;
  for_each_pixel(Rect::of(image.size), [&](int x, int y) {
    const auto derivative = [&](int i, int j) {
      const auto gap = [&](int k) {
        return image.value_or_zero(x + k * i, y + k * j) -
               image.value_or_zero(x - k * i, y - k * j);
      };
      return (45 * gap(1) - 9 * gap(2) + gap(3)) / 60;
    };
    const Point move = strain({x - middle, y - middle});
    change.push_back(move.x * derivative(1, 0) + move.y * derivative(0, 1));
  });
  return change;
}

/// Most of a PSF's change across a field is one of size, ellipticity and coma: here to second
/// order.
Matrix usual_changes(ConstValues mean, int side) {
  const Linear none{0, 0, 0, 0};
  const std::array strains{Affine{{1, 0, 0, 1}}, Affine{{1, 0, 0, -1}}, Affine{{0, 1, 1, 0}},
                           Affine{none, {1, 0}}, Affine{none, {0, 1}}};
  Matrix changes;
  changes.append_column(mean);
  for (const Affine& strain : strains) {
    const Vector first = strained(mean, side, strain);
    changes.append_column(first);
    changes.append_column(strained(first, side, strains.front()));
  }
  return changes;
}

/// The normal equations of all the terms' samples, applied without being formed.
class FieldEquations {
 public:
  FieldEquations(const std::vector<const Star*>& stars, const StarField& field, double width)
      : stars_(stars), side_(field.samples().nx), curvature_(envelope_of(field, width)) {
    for (const Star* star : stars) {
      imagers_.emplace_back(field, star->stamp, star->place);
      skies_.push_back(sky_of(*star, star->trust));
      sky_factors_.push_back(factor_of(gram(skies_.back())));
      mixing_.append_column(field.polynomials_at(star->place));
      scale(mixing_.column(mixing_.columns - 1), star->flux);
    }
    const double usual = tuning.stars.curvature / std::pow(field.oversample * width, 2);
    for (double& precision : curvature_) {
      precision = std::pow(usual * precision, -2);
    }
    roots_ = curvature_;
    std::ranges::transform(roots_, roots_.begin(),
                           [](double precision) { return std::sqrt(precision); });
    changes_ = usual_changes(field.terms.column(0), static_cast<int>(side_));
    for (std::size_t k = 0; k < changes_.columns; ++k) {
      spared_.append_column(times(laplacian(changes_.column(k), side_), roots_));
    }
    spared_factor_ = factor_of(gram(spared_));
    for (int degree = 0; degree <= field.order; ++degree) {
      by_term_.insert(by_term_.end(), degree + 1,
                      (degree == 0 ? 1
                                   : std::pow(tuning.stars.first_variation *
                                                  std::pow(tuning.stars.variation, degree - 1),
                                              -2)));
    }
    factor_samples();
    factor_changes();
  }

  /// Aᵀ d, or (AᵀA + prior) x.
  Matrix pull() const {
    return back_from([&](std::size_t k) { return stars_[k]->data; });
  }
  Matrix apply(const Matrix& terms) const {
    const Matrix psfs = product(terms, mixing_);
    Matrix result = back_from([&](std::size_t k) { return imagers_[k].apply(psfs.column(k)); });
    for (std::size_t t = 0; t < terms.columns; ++t) {
      const Vector white = times(laplacian(terms.column(t), side_), roots_);
      Vector unusual = white;
      if (t > 0) {
        remove_best(spared_, spared_factor_, unusual);
        add_scaled(unusual, tuning.stars.usual_weight, white);
      }
      add_scaled(result.column(t), by_term_[t],
                 laplacian(times(std::move(unusual), roots_), side_));
    }
    return result;
  }
  /// By each sample's own block of terms, and by the block of the usual changes.
  Matrix precondition(const Matrix& pulls) const {
    Matrix by_sample = transposed(pulls);
    Vector own(by_sample.rows);
    for (std::size_t n = 0; n < by_sample.columns; ++n) {
      transposed_product(inverses_[n], by_sample.column(n), own);
      std::ranges::copy(own, by_sample.column(n).begin());
    }
    Matrix amounts = cross_product(changes_, pulls);
    solve_one(changes_factor_, amounts.values);
    Matrix result = product(changes_, amounts);
    add_scaled(result.values, 1, transposed(by_sample).values);
    return result;
  }

 private:
  Matrix back_from(const std::function<Vector(std::size_t)>& pixels_of) const {
    Matrix samples(side_ * side_, stars_.size());
    for (std::size_t k = 0; k < stars_.size(); ++k) {
      Vector white = times(pixels_of(k), stars_[k]->trust);
      remove_best(skies_[k], sky_factors_[k], white);
      imagers_[k].apply_adjoint(times(std::move(white), stars_[k]->trust), samples.column(k));
    }
    return product(samples, transposed(mixing_));
  }

  void factor_changes() {
    const std::size_t count = changes_.columns;
    Matrix normal(count * by_term_.size(), count * by_term_.size());
    const Matrix prior = gram(spared_);
    for (std::size_t k = 0; k < stars_.size(); ++k) {
      Matrix seen;
      for (std::size_t j = 0; j < count; ++j) {
        Vector white = times(imagers_[k].apply(changes_.column(j)), stars_[k]->trust);
        remove_best(skies_[k], sky_factors_[k], white);
        seen.append_column(white);
      }
      const Matrix products = gram(seen);
      for (std::size_t j = 0; j < normal.columns; ++j) {
        for (std::size_t i = 0; i < normal.rows; ++i) {
          normal(i, j) +=
              mixing_(i / count, k) * mixing_(j / count, k) * products(i % count, j % count);
          if (k == 0 && i / count == j / count) {
            normal(i, j) += (i < count ? 1 : tuning.stars.usual_weight * by_term_[i / count]) *
                            prior(i % count, j % count);
          }
        }
      }
    }
    changes_factor_ = factor_of(std::move(normal));
  }

  void factor_samples() {
    Matrix weights(side_ * side_, stars_.size());
    Matrix pairs(by_term_.size() * by_term_.size(), stars_.size());
    for (std::size_t k = 0; k < stars_.size(); ++k) {
      const Vector squares = times(stars_[k]->trust, stars_[k]->trust);
      imagers_[k].apply_adjoint(squares, weights.column(k));
      for (std::size_t i = 0; i < pairs.rows; ++i) {
        pairs(i, k) = mixing_(i % mixing_.rows, k) * mixing_(i / mixing_.rows, k);
      }
    }
    // The taps have negative lobes.
    std::ranges::transform(weights.values, weights.values.begin(),
                           [](double w) { return std::abs(w); });
    const Matrix blocks = product(pairs, transposed(weights));
    for (std::size_t n = 0; n < blocks.columns; ++n) {
      Matrix block(by_term_.size(), by_term_.size());
      std::ranges::copy(blocks.column(n), block.values.begin());
      for (std::size_t t = 0; t < block.rows; ++t) {
        block(t, t) += 20 * by_term_[t] * curvature_[n];
      }
      inverses_.push_back(factor_of(std::move(block)).inverse());
    }
  }

  const std::vector<const Star*>& stars_;
  std::size_t side_;
  /// The prior's precision is the product of these two.
  Vector curvature_;
  Vector by_term_;
  Vector roots_;
  /// The usual changes as the prior sees them. It holds the terms only loosely along those.
  Matrix spared_;
  Matrix changes_;
  Cholesky changes_factor_;
  Cholesky spared_factor_;
  std::vector<StarImager> imagers_;
  std::vector<Matrix> skies_;
  std::vector<Cholesky> sky_factors_;
  /// Each star's polynomials times its flux.
  Matrix mixing_;
  std::vector<Matrix> inverses_;
};

/// Leaves out the pixels beyond the core that the model misses by far, with those beside them.
void mask_neighbours(const Star& star, Vector& trust, ConstValues left) {
  const Vector given = trust;
  for_each_pixel(star.stamp, [&](int x, int y) {
    const std::size_t i = star.stamp.index(x, y);
    if (std::abs(left[i]) * given[i] > tuning.stars.outlier &&
        length(Point{1.0 * x, 1.0 * y} - star.place) > tuning.stars.core_widths * star.width + 1) {
      for_each_pixel(intersection(star.stamp, Rect{x, y, x + 1, y + 1}.grown(1, 1)),
                     [&](int u, int v) { trust[star.stamp.index(u, v)] = 0; });
    }
  });
}

}  // namespace

StarField fit_field(const std::vector<const Star*>& stars, StarField start, int order,
                    double width) {
  StarField field = std::move(start);
  field.order = order;
  Matrix& terms = field.terms;
  terms.rows = field.samples().count();
  terms.columns = StarField::terms_of(order);
  terms.values.resize(terms.rows * terms.columns);

  const FieldEquations equations(stars, field, width);
  Matrix left = equations.pull();
  add_scaled(left.values, -1, equations.apply(terms).values);
  Matrix direction(terms.rows, terms.columns);
  double last_gain = HUGE_VAL;
  for (int step = 0; step < tuning.stars.most_iterations; ++step) {
    const Matrix newton = equations.precondition(left);
    const double gain = dot(left.values, newton.values);
    if (!(gain > tuning.stars.tolerance)) {
      break;
    }
    scale_and_add(direction.values, gain / std::exchange(last_gain, gain), newton.values);
    const Matrix image = equations.apply(direction);
    const double length = gain / dot(direction.values, image.values);
    add_scaled(terms.values, length, direction.values);
    add_scaled(left.values, -length, image.values);
  }
  return field;
}

double fit_star(const StarField& field, Star& star) {
  constexpr double nudge = 0.01;
  const Vector psf = field.sharp_at(star.place).values;
  const auto image_at = [&](Point offset) {
    return StarImager(field, star.stamp, star.place + offset).apply(psf);
  };
  Vector model;
  Vector left(star.data.size());
  for (int pass = 0; pass < 4; ++pass) {
    model = image_at({});
    // No model follows a bright star to its photon noise.
    for (std::size_t i = 0; i < model.size(); ++i) {
      star.trust[i] = star.weight[i] /
                      std::hypot(1.0, tuning.stars.floor * star.flux * model[i] * star.weight[i]);
    }
    mask_neighbours(star, star.trust, left);
    Matrix columns = sky_of(star, Vector(model.size(), 1));
    columns.append_column(model);
    for (const Point step : {Point{nudge, 0}, Point{0, nudge}}) {
      Vector derivative = image_at(step);
      add_scaled(derivative, -1, image_at(-1 * step));
      scale(derivative, star.flux / (2 * nudge));
      columns.append_column(derivative);
    }
    Matrix white = columns;
    for (std::size_t k = 0; k < white.columns; ++k) {
      multiply_each(white.column(k), star.trust, white.column(k));
    }
    Vector unexplained = times(star.data, star.trust);
    const Vector best = remove_best(white, factor_of(gram(white)), unexplained);
    left = star.data;
    add_product(left, -1, columns, best);
    star.flux = std::max(best[3], 0.1 * star.flux);
    star.place = star.place + Point{std::clamp(best[4], -0.3, 0.3), std::clamp(best[5], -0.3, 0.3)};
  }

  star.residual = times(left, star.weight);
  double excess = 0;
  double power = 1e-200;
  for_each_pixel(star.stamp, [&](int x, int y) {
    const std::size_t i = star.stamp.index(x, y);
    if (star.weight[i] > 0 &&
        length(Point{1.0 * x, 1.0 * y} - star.place) < tuning.stars.core_widths * star.width + 1) {
      excess += left[i] * left[i] - 1 / (star.weight[i] * star.weight[i]);
      power += std::pow(star.flux * model[i], 2);
    }
  });
  star.misfit = std::copysign(std::sqrt(std::abs(excess) / power), excess);
  const Vector white = times(left, star.trust);
  return dot(white, white) /
         static_cast<double>(std::ssize(white) - std::ranges::count(star.trust, 0.0) + 1);
}

}  // namespace lenstile

#include "stars/star_field.hpp"

#include "core/points.hpp"

namespace lenstile {

Vector StarField::polynomials_at(Point place) const {
  const auto legendre = [&](double offset, double most) {
    const double t = std::clamp(offset / most, -1.0, 1.0);
    Vector values{1, t};
    for (int n = 1; n < order; ++n) {
      values.push_back(((2 * n + 1) * t * values[n] - n * values[n - 1]) / (n + 1));
    }
    return values;
  };
  const Vector across = legendre(place.x - middle.x, reach.x);
  const Vector up = legendre(place.y - middle.y, reach.y);
  Vector products;
  for (int degree = 0; degree <= order; ++degree) {
    for (int k = 0; k <= degree; ++k) {
      products.push_back(across[degree - k] * up[k]);
    }
  }
  return products;
}

Vector StarField::pixel_taps() const {
  Vector taps(oversample | 1, 1.0 / oversample);
  if (oversample % 2 == 0) {
    taps.front() = taps.back() = 0.5 / oversample;
  }
  return taps;
}

Image StarField::at(Point place) const {
  const Image sharp = sharp_at(place);
  const Vector taps = pixel_taps();
  const int half = oversample / 2;
  Image psf(sharp.size);
  for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
    for_each_pixel(Rect{0, 0, 1, 1}.grown(half, half), [&](int i, int j) {
      psf(x, y) += taps[i + half] * taps[j + half] * sharp.value_or_zero(x + i, y + j);
    });
  });
  return psf;
}

Image StarField::sharp_at(Point place) const {
  Image psf(samples());
  add_product(psf.values, 1, terms, polynomials_at(place));
  return psf;
}

Point StarField::centroid_at(Point place, double width) const {
  const Image psf = at(place);
  const double middle_sample = (psf.size.nx - 1) / 2.0;
  Point centroid;
  for (int step = 0; step < 4; ++step) {
    Point moment;
    double sum = 1e-100;
    for_each_pixel(Rect::of(psf.size), [&](int x, int y) {
      const Point d = (1.0 / oversample) * Point{x - middle_sample, y - middle_sample} - centroid;
      const double value = psf(x, y) * std::exp(-square(d) / (2 * width * width));
      moment = moment + value * d;
      sum += value;
    });
    // The window halves a matching profile's offset.
    centroid = centroid + (2 / sum) * moment;
  }
  return length(centroid) < 1 ? centroid : Point();
}

Vector StarField::numbers() const {
  Vector all{1.0 * side, 1.0 * oversample, 1.0 * order, middle.x, middle.y, reach.x, reach.y};
  all.insert(all.end(), terms.values.begin(), terms.values.end());
  return all;
}

StarField StarField::of(const Vector& numbers) {
  StarField field{static_cast<int>(numbers[0]),
                  static_cast<int>(numbers[1]),
                  static_cast<int>(numbers[2]),
                  {numbers[3], numbers[4]},
                  {numbers[5], numbers[6]}};
  field.terms = Matrix(field.samples().count(), terms_of(field.order));
  std::copy(numbers.begin() + 7, numbers.end(), field.terms.values.begin());
  return field;
}

StarImager::StarImager(const StarField& field, Rect stamp, Point place)
    : width_(field.samples().nx) {
  const int count = field.samples().nx;
  const int centre = count / 2;
  const Vector box = field.pixel_taps();
  const int half = field.oversample / 2;
  const auto lines = [&](int first, int last, double at) {
    std::vector<Line> all(last - first);
    for (int pixel = first; pixel < last; ++pixel) {
      if (std::abs(pixel - at) <= field.side / 2.0) {
        const LanczosTaps taps(centre + (pixel - at) * field.oversample);
        Line& line = all[pixel - first];
        line.first = std::max(taps.first - half, 0);
        line.count = std::min(taps.first + 6 + half, count) - line.first;
        for_each_pixel({0, -half, 6, half + 1}, [&](int i, int j) {
          if (const int k = taps.first + i + j - line.first; k >= 0 && k < line.count) {
            line.weights[k] += taps.weights[i] * box[j + half];
          }
        });
      }
    }
    return all;
  };
  across_ = lines(stamp.x0, stamp.x1, place.x);
  up_ = lines(stamp.y0, stamp.y1, place.y);
}

Vector StarImager::apply(ConstValues samples) const {
  Vector pixels;
  pixels.reserve(across_.size() * up_.size());
  Vector strip(width_);
  for (const Line& row : up_) {
    std::ranges::fill(strip, 0.0);
    for (int k = 0; k < row.count; ++k) {
      add_scaled(strip, row.weights[k], samples.subspan((row.first + k) * width_, width_));
    }
    for (const Line& column : across_) {
      double sum = 0;
      for (int k = 0; k < column.count; ++k) {
        sum += column.weights[k] * strip[column.first + k];
      }
      pixels.push_back(sum);
    }
  }
  return pixels;
}

void StarImager::apply_adjoint(ConstValues pixels, Values samples) const {
  Vector strip(width_);
  const double* pixel = pixels.data();
  for (const Line& row : up_) {
    std::ranges::fill(strip, 0.0);
    for (const Line& column : across_) {
      for (int k = 0; k < column.count; ++k) {
        strip[column.first + k] += column.weights[k] * *pixel;
      }
      ++pixel;
    }
    for (int k = 0; k < row.count; ++k) {
      add_scaled(samples.subspan((row.first + k) * width_, width_), row.weights[k], strip);
    }
  }
}

}  // namespace lenstile

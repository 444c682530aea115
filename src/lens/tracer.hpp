#pragma once

#include "lenstile/core/affine.hpp"
#include "lenstile/core/dense.hpp"
#include "lenstile/lens/mass_model.hpp"

namespace lenstile {

/// How far behind the lens a source lies.
struct Depth {
  /// Its deflections over those of the reference source.
  double scale = 1;
  /// The unknown that moves it, or −1, and the derivative of `scale` by that unknown.
  int unknown = -1;
  double slope = 0;
};

/// Rays on their way back to their sources.
struct Bundle {
  Vector x;
  Vector y;
  std::vector<Depth> depths;
  /// The image whose pointing moves each ray's start, or −1.
  std::vector<int> images;

  void add(Point start, Depth depth, int image = -1) {
    x.push_back(start.x);
    y.push_back(start.y);
    depths.push_back(depth);
    images.push_back(image);
  }
  void add_from(const Bundle& other, std::size_t ray) {
    add(other.start(ray), other.depths[ray], other.images[ray]);
  }
  std::size_t size() const { return x.size(); }
  Point start(std::size_t ray) const { return {x[ray], y[ray]}; }
};

/// Where rays land, β, with its derivatives.
struct Traced {
  std::vector<Point> landings;
  /// ∂β/∂θ, the inverse of the magnification tensor.
  std::vector<Linear> jacobians;
  /// ∂β/∂(unknown): a row for each ray and a column for each unknown.
  Matrix by_x;
  Matrix by_y;

  Point by(std::size_t ray, std::size_t unknown) const {
    return {by_x(ray, unknown), by_y(ray, unknown)};
  }
};

/// One whole lens. Its callers see only landings, and so need not know how many planes it has.
class Tracer {
 public:
  /// A parameter that moves with an unknown, by `factor` for each unit of that.
  struct Link {
    std::string parameter;
    std::size_t unknown;
    double factor;
  };
  struct Part {
    const MassModel* model;
    Arguments arguments;
    double distance_ratio;
    std::vector<Link> links = {};
  };

  /// How far an image has moved. Its links are named offset_x and offset_y.
  struct Pointing {
    Point drift;
    std::vector<Link> links = {};
  };

  /// The models must outlive it. There is a pointing for every image, or for none.
  Tracer(std::vector<Part> parts, std::size_t unknowns, std::vector<Pointing> pointings = {});

  std::size_t unknowns() const { return unknowns_; }
  /// With each start moved along with its image.
  Bundle pointed(Bundle rays) const;
  std::vector<Point> land(const Bundle& rays) const;
  /// With the Jacobians.
  Traced focus(const Bundle& rays) const { return trace(rays, 0); }
  /// With the derivatives by the unknowns too.
  Traced differentiate(const Bundle& rays) const { return trace(rays, unknowns_); }
  /// From the slopes of a cost by each landing to those by the unknowns.
  Vector pull_back(const Bundle& rays, std::span<const Point> slopes) const;

 private:
  Traced trace(const Bundle& rays, std::size_t unknowns) const;
  /// These two take the starts as they are.
  std::vector<Point> land_as_given(const Bundle& rays) const;
  Traced trace_as_given(const Bundle& rays, std::size_t unknowns) const;

  std::vector<Part> parts_;
  std::size_t unknowns_;
  std::vector<Pointing> pointings_;
};

}  // namespace lenstile

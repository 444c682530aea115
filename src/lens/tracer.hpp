#pragma once

#include "lens/planes.hpp"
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
  double derivative = 0;
  /// For several planes, and for delays. Zero stands for the reference source's.
  double redshift = 0;
  double redshift_derivative = 0;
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
  Bundle part(std::size_t first, std::size_t last) const {
    const auto of = [&]<class List>(const List& all) {
      return List(all.data() + first, all.data() + last);
    };
    return {of(x), of(y), of(depths), of(images)};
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
    std::size_t plane = 0;
    /// If it is placed by where it is seen through the planes before it: that place, and its
    /// derivative by each unknown.
    std::optional<Point> seen = {};
    std::vector<Point> seen_by = {};
  };

  /// How far an image has moved. Its links are named offset_x, offset_y and rotation, which is
  /// about the pivot.
  struct Pointing {
    Affine drift;
    Point pivot;
    std::vector<Link> links = {};
  };

  /// The models and any planes must outlive it. There is a pointing for every image, or for none.
  Tracer(std::vector<Part> parts, std::size_t unknowns, std::vector<Pointing> pointings = {},
         const Planes* planes = nullptr);

  std::size_t unknowns() const { return unknowns_; }
  bool is_layered() const { return planes_ != nullptr && planes_->size() > 1; }
  /// With each start moved along with its image.
  Bundle pointed(Bundle rays) const;
  std::vector<Point> land(const Bundle& rays) const { return land(rays, 0, rays.size()); }
  std::vector<Point> land(const Bundle& rays, std::size_t first, std::size_t last) const;
  /// With the Jacobians.
  Traced focus(const Bundle& rays) const { return trace(rays, 0); }
  /// With the derivatives by the unknowns too.
  Traced differentiate(const Bundle& rays) const { return trace(rays, unknowns_); }
  /// From the derivatives of a cost by each landing to those by the unknowns.
  Vector pull_back(const Bundle& rays, std::span<const Point> derivatives) const;
  /// The sum of all the parts' potentials, which is the lens's if it has one plane.
  Vector potential(const Bundle& rays) const;
  /// In days after the straight ray of an empty universe, but for a constant that a source's rays
  /// share. A ray that only nears its source errs at second order. It needs the planes.
  Vector arrival_times(const Bundle& rays, std::span<const Point> sources) const;

 private:
  /// Where rays cross one plane, and how they are bent there.
  struct Crossing;
  /// How a part that is placed where it is seen lies from there, reversed, with its derivatives.
  struct Shift {
    Point by = {};
    std::vector<Point> derivatives = {};
  };

  void place_seen_parts();
  /// `columns` of derivatives: none, two by the start, or those and one for each unknown.
  std::vector<Crossing> cross_planes(const Bundle& rays, std::size_t columns,
                                     std::size_t planes) const;
  void bend(Crossing& crossing, std::size_t plane) const;
  Traced trace_through_planes(const Bundle& rays, std::size_t columns, std::size_t planes) const;
  Traced trace(const Bundle& rays, std::size_t unknowns) const;
  /// Moves the starts of the rays from `first` on along with their images.
  void add_drifts(const Bundle& rays, std::size_t first, Values x, Values y) const;
  /// This takes the starts as they are.
  Traced trace_as_given(const Bundle& rays, std::size_t unknowns) const;

  std::vector<Part> parts_;
  std::size_t unknowns_;
  std::vector<Pointing> pointings_;
  const Planes* planes_;
  std::vector<Shift> shifts_;
};

}  // namespace lenstile

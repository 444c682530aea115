#include "likelihood/imaging/outlines.hpp"

#include <set>

#include "core/points.hpp"
#include "core/tuning.hpp"
#include "data/exposures.hpp"
#include "data/tiles.hpp"
#include "lenstile/core/error.hpp"
#include "likelihood/image_systems.hpp"
#include "likelihood/points/stamps.hpp"

namespace lenstile {
namespace {

using PixelSet = std::set<PixelIndex>;

const ListedSystem& system_of(const SourceLens& lens) {
  return lens.scene().positions->systems.at(lens.plane().system.value_or(0));
}

/// Takes out of `left` the pixels that are joined to any of `reached`, and returns them.
std::vector<PixelIndex> take_joined(PixelSet& left, std::vector<PixelIndex> reached) {
  std::vector<PixelIndex> joined;
  while (!reached.empty()) {
    const PixelIndex from = reached.back();
    reached.pop_back();
    for_each_pixel(Rect{from.x, from.y, from.x + 1, from.y + 1}.grown(1, 1), [&](int x, int y) {
      if (left.erase({x, y}) > 0) {
        reached.push_back(joined.emplace_back(PixelIndex{x, y}));
      }
    });
  }
  return joined;
}

/// Samples of a source, each of which stands for the same area.
struct Body {
  std::vector<Point> places;
  Vector values;
  double area;
};

/// Its light that is over `faint`, or a twentieth of its peak, and is joined to that peak. Light
/// beyond a gap is another galaxy's, or a flaw of the image.
Body body_of(const Brightness& brightness, const Clump& outline, double faint) {
  constexpr int reach = 50;
  const Rect lattice = Rect{0, 0, 1, 1}.grown(reach, reach);
  const double step = (1 + tuning.arcs.support_margin) * outline.radius / reach;
  std::vector<Point> places;
  for_each_pixel(lattice, [&](int i, int j) {
    places.push_back(outline.from_round({i * step, j * step}));
  });
  const Vector values = brightness(places);
  PixelIndex peak;
  for_each_pixel(lattice, [&](int i, int j) {
    if (outline.holds(places[lattice.index(i, j)], 0) &&
        values[lattice.index(i, j)] > values[lattice.index(peak.x, peak.y)]) {
      peak = {i, j};
    }
  });
  const double limit = std::min(faint, values[lattice.index(peak.x, peak.y)] / 20);
  PixelSet lit{peak};
  for_each_pixel(lattice, [&](int i, int j) {
    if (values[lattice.index(i, j)] > limit) {
      lit.insert({i, j});
    }
  });
  Body body{{}, {}, step * step};
  for (const auto [i, j] : take_joined(lit, {peak})) {
    body.places.push_back(places[lattice.index(i, j)]);
    body.values.push_back(values[lattice.index(i, j)] + 1e-100);
  }
  return body;
}

/// The exponential that has a body's centroid, shape, mean radius and flux.
SmoothSource exponential_like(const Body& body, double pixel) {
  constexpr double flattest = 0.6;
  double flux = 0;
  Point centre;
  for (std::size_t i = 0; i < body.places.size(); ++i) {
    flux += body.values[i];
    centre = centre + body.values[i] * body.places[i];
  }
  centre = (1 / flux) * centre;
  // Each point counts by its distance, and not its square, so that faint wings do not rule.
  double distance = 1e-200;
  Point stretch;
  for (std::size_t i = 0; i < body.places.size(); ++i) {
    const Point d = body.places[i] - centre;
    distance += body.values[i] * length(d);
    stretch =
        stretch + body.values[i] / (length(d) + 1e-9) * Point{d.x * d.x - d.y * d.y, 2 * d.x * d.y};
  }
  // To first order that is 3/2 of the ellipticity. An exponential's mean distance is 1.19 radii.
  const Point ellipticity = (2 / (3 * distance)) * stretch;
  const Clump clump{centre, std::max(distance / flux / 1.19, tuning.source.finest_spacing * pixel),
                    std::min(1.0, flattest / (length(ellipticity) + 1e-9)) * ellipticity};
  return {{clump}, {flux * body.area / clump.flux()}};
}

/// The pixels of the source's listed images, less those that lie further than `reach` pixels off
/// the used ones.
std::vector<PixelIndex> listed_pixels(const SourceLens& lens, const Exposure& exposure,
                                      double reach) {
  const Grid& grid = exposure.observation.grid;
  std::vector<PixelIndex> listed;
  for (const ListedImage& image : system_of(lens).images) {
    if (distance_from(exposure, image.position) < reach * grid.pixel_scale) {
      const Point at = exposure.to_grid(image.position);
      listed.push_back({static_cast<int>(std::lround(grid.column_of(at.x))),
                        static_cast<int>(std::lround(grid.row_of(at.y)))});
    }
  }
  return listed;
}

/// Those of a source's pixels that no listed image is joined to.
PixelSet unlisted(PixelSet left, const SourceLens& lens, const Exposure& exposure) {
  take_joined(left, listed_pixels(lens, exposure, 2));
  return left;
}

/// With at least a margin round them, in whole squares of four pixels.
std::vector<PixelIndex> with_margin(std::span<const PixelIndex> pixels, double margin,
                                    Rect within) {
  constexpr int side = 4;
  PixelSet squares;
  for (const auto [x, y] : pixels) {
    squares.insert({x / side, y / side});
  }
  const auto reach = static_cast<int>(std::ceil(margin / side));
  for (const auto [x, y] : PixelSet(squares)) {
    for_each_pixel(Rect{0, 0, 1, 1}.grown(reach, reach), [&, x0 = x, y0 = y](int i, int j) {
      if (i * i + j * j <= reach * reach) {
        squares.insert({x0 + i, y0 + j});
      }
    });
  }
  std::vector<PixelIndex> all;
  for (const auto [x, y] : squares) {
    for_each_pixel(intersection(Rect{x, y, x + 1, y + 1}.scaled(side), within), [&](int i, int j) {
      all.push_back({i, j});
    });
  }
  return all;
}

void keep_in_region(std::vector<PixelIndex>& pixels, const std::optional<Raster>& region) {
  if (region && !pixels.empty()) {
    const Rect box = hull_of(pixels);
    const Image flags = region->read(box);
    std::erase_if(pixels, [&](PixelIndex at) { return flags.values[box.index(at.x, at.y)] == 0; });
  }
}

std::vector<PixelIndex> pixels_of_root(const Communicator& comm, std::vector<PixelIndex> pixels) {
  Vector flat;
  for (const auto [x, y] : pixels) {
    flat.insert(flat.end(), {1.0 * x, 1.0 * y});
  }
  flat = comm.from_root(std::move(flat));
  pixels.clear();
  for (std::size_t i = 0; i < flat.size(); i += 2) {
    pixels.push_back({static_cast<int>(flat[i]), static_cast<int>(flat[i + 1])});
  }
  return pixels;
}

}  // namespace

Clump first_outline(const SourceLens& lens, ConstValues point, double pixel) {
  Bundle rays;
  for (const ListedImage& image : system_of(lens).images) {
    rays.add(image.position, {});
  }
  Point centre;
  for (const Point landing : lens.land(point, rays)) {
    centre = centre + (1 / static_cast<double>(rays.size())) * landing;
  }
  const GridRequest& request = lens.plane().grid;
  const Size size = request.size.value_or(Size());
  return {centre, request.is_sized()
                      ? request.pixel_scale.value_or(0) * std::max(size.nx, size.ny) / 2
                      : tuning.arcs.first_outline + tuning.arcs.least_outline * pixel / 2};
}

SmoothSource first_smooth_source(const Clump& outline, double sigma) {
  return SmoothSource{{{outline.centre, outline.radius / 4}},
                      {tuning.arcs.first_brightness * sigma}}
      .with_halo();
}

bool measure_extent(const Brightness& brightness, Point centre, double pixel, double sigma,
                    AdaptedSource& source) {
  constexpr Tuning::Arcs rules = tuning.arcs;
  Clump& outline = source.outline;
  outline.centre = centre;
  const double old_radius = outline.radius;
  const Body body = body_of(brightness, outline, rules.faint_edge * sigma);
  source.smooth = exponential_like(body, pixel).with_halo();
  if (source.lens.plane().grid.is_sized()) {
    return false;
  }
  outline = source.smooth.clumps.front();
  double edge = 0;
  for (const Point place : body.places) {
    edge = std::max(edge, outline.round_distance(place));
  }
  outline.radius = std::max(rules.outline_factor * edge, rules.least_outline * pixel);
  return outline.radius > rules.regrowth * old_radius;
}

/// A lens that needs corrections may put an image where the sky has none, so a corrected source's
/// unlisted images are not fitted.
Cutout outlined_pixels(const Scene& scene, std::size_t band, const Adaptation& adaptation,
                       const Communicator& comm) {
  const std::vector<Exposure> exposures = exposures_of(scene, band);
  std::vector<std::vector<PixelIndex>> chosen;
  std::vector<bool> is_seen(adaptation.sources.size());
  for (const Exposure& exposure : exposures) {
    const Observation& seen = exposure.observation;
    std::vector<PixelIndex> all;
    PixelSet doubtful;
    for (std::size_t k = 0; k < adaptation.sources.size(); ++k) {
      const SourceLens& lens = adaptation.sources[k].lens;
      const Clump& outline = adaptation.sources[k].outline;
      std::vector<PixelIndex> own =
          lens.pixels_in(adaptation.frame_point, exposure, seen.active, outline, 0);
      if (lens.plane().corrections != Corrections::none) {
        doubtful.merge(unlisted({own.begin(), own.end()}, lens, exposure));
        std::erase_if(own, [&](PixelIndex at) { return doubtful.contains(at); });
      }
      keep_in_region(own, lens.plane().region);
      is_seen[k] = is_seen[k] || !own_tiles({&exposure, 1}, {own}, Communicator::self()).empty();
      own = with_margin(
          own,
          psf_width(exposure.psf) + tuning.arcs.sky_margin * outline.radius / seen.grid.pixel_scale,
          seen.active);
      keep_in_region(own, lens.plane().region);
      all.insert(all.end(), own.begin(), own.end());
    }
    std::erase_if(all, [&](PixelIndex at) { return doubtful.contains(at); });
    chosen.push_back(pixels_of_root(comm, std::move(all)));
  }
  for (std::size_t k = 0; k < is_seen.size(); ++k) {
    if (comm.any(!is_seen[k])) {
      refuse(adaptation.sources[k].lens.plane().section,
             ".system: none of its images lies on a pixel that is used; check the mask, and that "
             "the positions are of this image");
    }
  }
  return Cutout::field(scene, band, chosen, comm);
}

Cutout pixels_near_images(const Scene& scene, std::size_t band, const Adaptation& adaptation,
                          const Communicator& comm) {
  constexpr double reach = tuning.arcs.evidence_reach;
  std::vector<std::vector<PixelIndex>> chosen;
  for (const Exposure& exposure : exposures_of(scene, band)) {
    std::vector<PixelIndex> all;
    for (const AdaptedSource& source : adaptation.sources) {
      std::vector<PixelIndex> own = with_margin(listed_pixels(source.lens, exposure, reach), reach,
                                                exposure.observation.active);
      keep_in_region(own, source.lens.plane().region);
      all.insert(all.end(), own.begin(), own.end());
    }
    chosen.push_back(pixels_of_root(comm, std::move(all)));
  }
  return Cutout::field(scene, band, chosen, comm);
}

}  // namespace lenstile

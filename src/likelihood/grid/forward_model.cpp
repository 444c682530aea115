#include "likelihood/grid/forward_model.hpp"

#include "blur/sparse_blur.hpp"
#include "lenstile/parallel/partition.hpp"
#include "light/scene_light.hpp"

namespace lenstile {
namespace {

std::vector<bool> region_flags(const Raster& region, Rect owned, int binning) {
  const Image fine = region.read(intersection(owned.scaled(binning), Rect::of(region.size)));
  std::vector<bool> flags(owned.count());
  for_each_pixel(Rect::of(fine.size), [&](int x, int y) {
    if (fine(x, y) != 0) {
      flags[Rect::of(owned.size()).index(x / binning, y / binning)] = true;
    }
  });
  return flags;
}

/// The share of a pixel's variance that the mean of its rays has.
double share_of_pixel(int supersample) { return 1 - 1.0 / (supersample * supersample); }

/// With this share of a pixel's variance added, or taken away if it is negative.
PsfField widened(const PsfField& psf, double share) {
  const auto at = [psf, sharp = without_pixel(psf), share](int column, int row) {
    Image kernel = psf.at(column, row);
    scale(kernel.values, 1 + share);
    add_scaled(kernel.values, -share, sharp.at(column, row).values);
    return kernel;
  };
  return share == 0 ? psf : PsfField{psf.kernel, psf.tiles, at};
}

/// The blur expects light that is as wide as the mean of a pixel's rays. Some models are drawn at
/// the pixels' centres, and others with the whole pixel's width in them.
double share_to_add(const LightModel& light, const Exposure& exposure, int supersample) {
  if (light.name != "sersic" && light.name != "members") {
    return share_of_pixel(supersample);
  }
  return exposure.psf_includes_pixel ? share_of_pixel(supersample) - 1 : 0;
}

}  // namespace

PsfField psf_as_seen(const Exposure& exposure, int supersample) {
  return widened(exposure.psf, exposure.psf_includes_pixel ? 0 : share_of_pixel(supersample));
}

Resolution Resolution::full(const Scene& scene) {
  const Exposure& exposure = scene.first();
  const double excess = exposure.psf_includes_pixel ? share_of_pixel(scene.supersample) : 0;
  return {exposure.observation, widened(exposure.psf, -excess), scene.blur, scene.supersample};
}

Resolution Resolution::rough(const Scene& scene, int binning) {
  Resolution rough{binned(scene.first().observation, binning), {}, scene.blur, 1, binning};
  const Size size = rough.observation.grid.size;
  const Size tiles{std::clamp(size.nx / 20, 1, scene.first().psf.tiles.nx),
                   std::clamp(size.ny / 20, 1, scene.first().psf.tiles.ny)};
  rough.psf = binned(resampled(scene.first().psf, tiles), binning, 16);
  rough.blur = {.boundary = scene.blur.boundary, .tolerance = 0.04};
  return rough;
}

ForwardModel::ForwardModel(Communicator comm, const Scene& scene, Resolution resolution)
    : comm_(std::move(comm)), scene_(scene), resolution_(std::move(resolution)) {
  const Observation& observation = resolution_.observation;
  const ImageLayout layout =
      ImageLayout::divide(observation.grid.size, observation.active, resolution_.psf,
                          resolution_.blur.boundary, comm_.size());
  owned_ = layout.owned[comm_.rank()];
  output_ = layout.output(comm_.rank());
  const Pixels pixels = observation.read(output_);
  for_each_pixel(output_, [&](int x, int y) {
    if (const std::size_t i = output_.index(x, y); pixels.weight.values[i] > 0) {
      weights_.push_back(pixels.weight.values[i]);
      data_.push_back(pixels.data.values[i] * weights_.back());
      data_ids_.push_back(Rect::of(layout.image).index(x, y));
    }
  });
  imaging_ = Imaging::make(comm_, layout, resolution_.psf, resolution_.blur, pixels.weight.values,
                           scene.single_precision);
  enveloped_.emplace(*imaging_);
  tracer_.emplace(scene, observation.grid, owned_, resolution_.supersample);
  projection_.emplace(comm_, Matrix());
  for (const SourcePlane& source : scene.sources) {
    regions_.push_back(source.region ? region_flags(*source.region, owned_, resolution_.binning)
                                     : std::vector<bool>());
  }
  arcs_.resize(scene.sources.size());
}

void ForwardModel::subtract_light(const ForwardModel& fine, ConstValues light) {
  const Rect covered = output_.scaled(resolution_.binning);
  const Pixels coarse = binned({gather_window(comm_, fine.unweighted_patch(light), covered),
                                gather_window(comm_, fine.patch(fine.weights_), covered)},
                               resolution_.binning);
  for (std::size_t i = 0, row = 0; i < output_.count(); ++i) {
    if (const double weight = coarse.weight.values[i]; weight > 0) {
      data_[row++] -= weight * coarse.data.values[i];
    }
  }
}

Matrix ForwardModel::light_columns(ConstValues point, bool rigid) const {
  Matrix columns(owned_.count(), 0);
  for (const LightComponent& light : scene_.first().lights) {
    Arguments arguments = light_on_grid(scene_, light, point);
    if (rigid) {
      arguments["dipoles"] = arguments["quadrupoles"] = 0;
    }
    const Grid& grid = resolution_.observation.grid;
    const double share = share_to_add(light.model, scene_.first(), resolution_.supersample);
    const Rect area = share == 0 || owned_.empty()
                          ? owned_
                          : intersection(owned_.grown(1, 1), Rect::of(grid.size));
    const Matrix drawn = light.model.render(arguments, grid, area);
    for (std::size_t j = 0; j < drawn.columns; ++j) {
      const auto image = [&](int /*column*/, int /*row*/) {
        Image one(area.size());
        std::ranges::copy(drawn.column(j), one.values.begin());
        return one;
      };
      const Image wide = widened({area.size(), {1, 1}, image}, share).at(0, 0);
      columns.append_column(wide.crop(owned_.shifted(-area.x0, -area.y0)).values);
    }
  }
  return columns;
}

void ForwardModel::shape_light(ConstValues point, bool rigid) {
  std::pair<std::vector<Arguments>, bool> shape{{}, rigid};
  for (const LightComponent& light : scene_.first().lights) {
    shape.first.push_back(scene_.parameters.of(light.section, point));
  }
  if (shape == light_shape_) {
    return;
  }
  light_shape_ = std::move(shape);
  const Matrix sharp = light_columns(point, rigid);
  Matrix observed(data_.size(), sharp.columns);
  for (std::size_t j = 0; j < sharp.columns; ++j) {
    imaging_->observe(sharp.column(j), observed.column(j));
  }
  projection_.emplace(comm_, std::move(observed));
}

Vector ForwardModel::light(ConstValues point, ConstValues amplitudes) {
  Vector observed(data_.size());
  if (!amplitudes.empty()) {
    Vector sharp(owned_.count());
    add_product(sharp, 1, light_columns(point, false), amplitudes);
    const double unit = std::max(comm_.max(std::sqrt(dot(sharp, sharp))),
                                 1e-300);  // `observe` wants values near one
    scale(sharp, 1 / unit);
    imaging_->observe(sharp, observed);
    scale(observed, unit);
  }
  return observed;
}

Vector ForwardModel::amplitudes_beside(ConstValues sources) {
  Vector rest(data_.size());
  forward().apply(sources, rest);
  scale_and_add(rest, -1, data_);
  return projection_->amplitudes(rest);
}

void ForwardModel::find_arcs(ConstValues light) {
  Vector signal = data_;
  add_scaled(signal, -1, light);
  const Arcs all = lenstile::find_arcs(comm_, patch(signal), patch(weights_).values, owned_);
  for (std::size_t k = 0; k < arcs_.size(); ++k) {
    Arcs& arcs = arcs_[k] = all;
    const auto outside = [&](const Arcs::Pixel& pixel) {
      return !regions_[k].empty() && !regions_[k][pixel.index];
    };
    std::erase_if(arcs.signal, outside);
    std::erase_if(arcs.bright, outside);
    if (!comm_.any(!arcs.bright.empty())) {
      for (const Arcs::Pixel& pixel : arcs.signal) {
        arcs.bright.push_back({pixel.index, 1});
      }
    }
  }
}

double ForwardModel::bright_pixels() const {
  std::size_t most = 0;
  for (const Arcs& arcs : arcs_) {
    most = std::max(most,
                    static_cast<std::size_t>(comm_.sum(static_cast<double>(arcs.bright.size()))));
  }
  return static_cast<double>(most);
}

Rect ForwardModel::owned_part(Size source) const {
  return partition(Rect::of(source), comm_.size())[comm_.rank()];
}

Landings ForwardModel::landings(std::size_t source, bool lensed) {
  return {comm_, arcs_[source], lensed ? tracer_->rays(source) : tracer_->unlensed(),
          owned_.count(), resolution_.observation.grid.pixel_scale};
}

std::vector<GridRule> ForwardModel::choose_rules(ConstValues point,
                                                 std::span<const GridRequest> requests) {
  tracer_->trace(point);
  const double finest =
      resolution_.observation.grid.pixel_scale / (1 + std::min(resolution_.supersample, 2));
  std::vector<GridRule> rules;
  for (std::size_t k = 0; k < requests.size(); ++k) {
    rules.push_back(choose_rule(landings(k), requests[k], finest));
  }
  return rules;
}

void ForwardModel::set_rules(std::vector<GridRule> rules) {
  rules_ = std::move(rules);
  grids_.resize(rules_.size());
  std::vector<Size> sizes;
  unknown_ids_.clear();
  std::size_t first_id = 0;
  for (const GridRule& rule : rules_) {
    sizes.push_back(rule.size);
    const Rect whole = Rect::of(rule.size);
    for_each_pixel(owned_part(rule.size),
                   [&](int x, int y) { unknown_ids_.push_back(first_id + whole.index(x, y)); });
    first_id += whole.count();
  }
  imaging_->set_sources(sizes);
  regulariser_.reset();
}

void ForwardModel::set_prior(SourcePrior prior) {
  prior_ = prior;
  regulariser_.reset();
}

LinearOperator& ForwardModel::forward() {
  if (prior_.envelope > 0) {
    return *enveloped_;
  }
  return *imaging_;
}

ForwardModel::Layout ForwardModel::lay_out(std::size_t source, const Landings& plain, bool round,
                                           Rays& stretched, Vector& envelope) const {
  const GridRequest& request = rules_[source].request;
  Layout layout;
  if (round && !request.pixel_scale && !request.x && !request.y) {
    layout.stretch = make_round(plain, stretched);
  }
  const Landings at{comm_, plain.arcs, layout.stretch ? stretched : plain.rays, plain.pixels,
                    plain.pixel_scale};
  const Cloud cloud = request.is_complete() && prior_.envelope == 0 ? Cloud() : cloud_of(at);
  layout.grid = rules_[source].place(cloud);
  if (prior_.envelope > 0) {
    append_envelope(envelope, layout.grid, owned_part(layout.grid.size), cloud, prior_.envelope);
  }
  return layout;
}

void ForwardModel::set_lens(ConstValues point, bool round) {
  tracer_->trace(point);
  enveloped_->envelope().clear();
  for (std::size_t k = 0; k < rules_.size(); ++k) {
    const Landings plain = landings(k);
    const Layout layout = lay_out(k, plain, round, adjusted_, enveloped_->envelope());
    grids_[k] = layout.grid;
    if (!regions_[k].empty()) {
      if (!layout.stretch) {
        adjusted_ = plain.rays;
      }
      for (std::size_t ray = 0; ray < adjusted_.x.size(); ++ray) {
        adjusted_.x[ray] = may_light(k, ray % plain.pixels) ? adjusted_.x[ray] : std::nan("");
      }
    }
    imaging_->set_lens(k, grids_[k],
                       layout.stretch || !regions_[k].empty() ? adjusted_ : plain.rays);
  }
}

double ForwardModel::spread(ConstValues point, bool lensed) {
  tracer_->trace(point);
  double logarithm = 0;
  for (std::size_t k = 0; k < arcs_.size(); ++k) {
    logarithm += std::log(cloud_of(landings(k, lensed)).spread);
  }
  return std::exp(logarithm / static_cast<double>(arcs_.size()));
}

Problem ForwardModel::problem() {
  if (!regulariser_ && prior_.regularisation != Regularisation::none) {
    std::vector<Size> sizes(rules_.size());
    std::ranges::transform(rules_, sizes.begin(), &GridRule::size);
    regulariser_.emplace(comm_, prior_.regularisation, sizes);
  }
  return {comm_, forward(), *projection_, regulariser_ ? &*regulariser_ : nullptr,
          data_, data_ids_, unknown_ids_};
}

std::vector<std::size_t> ForwardModel::cut_sources() {
  std::vector<std::size_t> cut;
  for (std::size_t k = 0; k < grids_.size(); ++k) {
    if (cuts_source(landings(k), grids_[k])) {
      cut.push_back(k);
    }
  }
  return cut;
}

Patch ForwardModel::patch(ConstValues values) const {
  const Size size = resolution_.observation.grid.size;
  Patch image{size, output_, Vector(output_.count())};
  for (std::size_t i = 0; i < values.size(); ++i) {
    const int id = static_cast<int>(data_ids_[i]);
    image.values[output_.index(id % size.nx, id / size.nx)] = values[i];
  }
  return image;
}

Patch ForwardModel::unweighted_patch(ConstValues values) const {
  Vector plain(values.size());
  std::ranges::transform(values, weights_, plain.begin(), std::divides());
  return patch(plain);
}

double ForwardModel::correlation_of(ConstValues residual) const {
  return correlation_factor(comm_, patch(residual), patch(weights_).values);
}

std::vector<Patch> ForwardModel::source_patches(ConstValues sources) const {
  std::vector<Patch> patches;
  for (const GridRule& rule : rules_) {
    const Rect own = owned_part(rule.size);
    patches.push_back({rule.size, own, Vector(sources.data(), sources.data() + own.count())});
    sources = sources.subspan(own.count());
  }
  return patches;
}

std::optional<Vector> ForwardModel::true_sources() const {
  Vector values;
  for (const SourcePlane& source : scene_.sources) {
    if (!source.truth) {
      return std::nullopt;
    }
    const Image own = source.truth->read(owned_part(source.truth->size));
    values.insert(values.end(), own.values.begin(), own.values.end());
  }
  return values;
}

}  // namespace lenstile

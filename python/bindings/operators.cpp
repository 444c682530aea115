#include <algorithm>
#include <variant>

#include "arrays.hpp"
#include "lenstile/io/job.hpp"
#include "lenstile/lens/lens_operator.hpp"
#include "likelihood/points/points_term.hpp"

namespace lenstile::python {
namespace {

/// B on this rank alone, from the [image] size and the [psf] of a config.
class BlurOperator {
 public:
  explicit BlurOperator(const Config& config) {
    const Communicator comm = Communicator::self();
    Scene scene = load_job(comm, config, Purpose::simulate).scene;
    scene.blur.framed = true;
    const Size size = scene.first().observation.grid.size;
    image_ = Rect::of(size);
    const ImageLayout layout =
        ImageLayout::divide(size, image_, scene.first().psf, scene.blur.boundary, 1);
    if (scene.single_precision) {
      blur_ = Blur<float>::make(comm, layout, scene.first().psf, scene.blur);
    } else {
      blur_ = Blur<double>::make(comm, layout, scene.first().psf, scene.blur);
    }
  }

  void multiply(const Input& from, const Output& to, bool adjoint) {
    const double* input = view(from, image_.count()).data();
    double* output = view(to, image_.count()).data();
    std::visit(
        [&](auto& blur) {
          if (adjoint) {
            copy_image(input, image_, blur->blurred().data(), image_);
            blur->adjoint();
            copy_image(blur->sharp().data(), blur->frame(), output, image_);
          } else {
            copy_image(input, image_, blur->sharp().data(), blur->frame());
            blur->apply();
            copy_image(blur->blurred().data(), image_, output, image_);
          }
        },
        blur_);
  }

  std::string engine() const {
    return std::visit([](const auto& blur) { return name_of(blur->engine()); }, blur_);
  }

 private:
  /// Between two arrays whose rectangles hold the image.
  template <class From, class To>
  void copy_image(const From* from, Rect from_rect, To* to, Rect to_rect) const {
    for (int y = 0; y < image_.height(); ++y) {
      std::copy_n(from + from_rect.index(0, y), image_.width(), to + to_rect.index(0, y));
    }
  }

  Rect image_;
  std::variant<std::unique_ptr<Blur<float>>, std::unique_ptr<Blur<double>>> blur_;
};

/// L on this rank alone.
class SourceOperator {
 public:
  SourceOperator(const Input& x, const Input& y, std::size_t pixels, std::pair<int, int> shape,
                 double pixel_scale, std::pair<double, double> centre)
      : pixels_(pixels), lens_(Communicator::self(), {shape.second, shape.first}, pixels) {
    if (pixels == 0 || x.size() % pixels != 0 || std::min(shape.first, shape.second) < 1 ||
        std::max(shape.first, shape.second) > limits::image_side || !(pixel_scale > 0)) {
      refuse("the image and the source need pixels, of a positive scale and at most ",
             limits::image_side, " a side");
    }
    const ConstValues ys = view(y, x.size());
    lens_.set_lens({{shape.second, shape.first}, pixel_scale, {centre.first, centre.second}},
                   {{x.data(), x.data() + x.size()}, {ys.begin(), ys.end()}});
  }

  void multiply(const Input& from, const Output& to, bool adjoint) {
    if (adjoint) {
      return lens_.adjoint(view(from, pixels_).data(), view(to, lens_.owned().count()));
    }
    std::ranges::fill(view(to, pixels_), 0.0);
    lens_.add_image(view(from, lens_.owned().count()), to.data());
  }

 private:
  std::size_t pixels_;
  LensOperator<double> lens_;
};

void add_deflections(const Config& config, const Input& x, const Input& y, const Output& alpha_x,
                     const Output& alpha_y) {
  const std::size_t count = x.size();
  load_job(Communicator::self(), config, Purpose::trace)
      .scene.deflector({})(view(x, count), view(y, count), view(alpha_x, count),
                           view(alpha_y, count));
}

/// The potential or, if `timed`, each ray's arrival time from wherever it lands.
void set_potentials(const Config& config, const Input& x, const Input& y, const Output& values,
                    bool timed) {
  const Job job = load_job(Communicator::self(), config, Purpose::trace);
  if (timed && !job.scene.planes) {
    refuse("arrival times need the redshifts of the lens and of the source");
  }
  if (!timed && has_several_planes(job.scene)) {
    refuse("lenses in several planes have no one potential");
  }
  Bundle rays;
  for (std::size_t i = 0; i < x.size(); ++i) {
    rays.add({view(x, x.size())[i], view(y, x.size())[i]}, {});
  }
  const Tracer tracer = tracer_at(job.scene, {});
  Vector found = timed ? tracer.arrival_times(rays, tracer.land(rays)) : tracer.potential(rays);
  scale(found, timed ? delay_factor(job.scene, {}) : 1);
  std::ranges::copy(found, view(values, x.size()).begin());
}

}  // namespace

void bind_operators(nb::module_& module) {
  nb::class_<BlurOperator>(module, "Blur")
      .def(nb::init<const Config&>())
      .def("multiply", &BlurOperator::multiply)
      .def_prop_ro("engine", &BlurOperator::engine);
  nb::class_<SourceOperator>(module, "Lens")
      .def(nb::init<const Input&, const Input&, std::size_t, std::pair<int, int>, double,
                    std::pair<double, double>>())
      .def("multiply", &SourceOperator::multiply);
  module.def("add_deflections", &add_deflections);
  module.def("set_potentials", &set_potentials);
}

}  // namespace lenstile::python

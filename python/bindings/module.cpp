#include <iostream>
#include <mutex>

#include "arrays.hpp"
#include "cli/init/init.hpp"
#include "fit/stage.hpp"
#include "formats/hdf5.hpp"
#include "lenstile/cli/commands.hpp"
#include "lenstile/core/interrupt.hpp"
#include "lenstile/io/job.hpp"
#include "search/newton.hpp"

namespace lenstile::python {
namespace {

/// While it lives, Python's pending signals are handled, and Ctrl-C stops the work.
class PythonSignals {
 public:
  PythonSignals() {
    set_stop_hook([] { return PyErr_Occurred() != nullptr || PyErr_CheckSignals() != 0; });
  }
  ~PythonSignals() { set_stop_hook({}); }
  PythonSignals(const PythonSignals&) = delete;
  PythonSignals& operator=(const PythonSignals&) = delete;
};

std::string run(const std::string& command, const Config& config, bool resume, bool overwrite,
                bool quiet, const Communicator& comm) {
  const PythonSignals signals;
  try {
    run_command(command, {config, resume, overwrite, quiet}, comm);
  } catch (const Stopped&) {
    if (PyErr_Occurred() == nullptr) {
      throw;
    }
  }
  if (PyErr_Occurred() != nullptr) {
    throw nb::python_error();
  }
  return config.path("output.directory").string();
}

/// While it lives, what the library prints is kept, since a notebook would not show it.
class KeptOutput {
 public:
  KeptOutput() : out_(std::cout.rdbuf(kept_.rdbuf())), err_(std::cerr.rdbuf(kept_.rdbuf())) {}
  ~KeptOutput() {
    std::cout.rdbuf(out_);
    std::cerr.rdbuf(err_);
  }
  KeptOutput(const KeptOutput&) = delete;
  KeptOutput& operator=(const KeptOutput&) = delete;

  std::string text() const { return kept_.str(); }

 private:
  std::ostringstream kept_;
  std::streambuf* out_;
  std::streambuf* err_;
};

std::string check_inputs(const Config& config, const Communicator& comm) {
  const KeptOutput output;
  run_command("check", {config}, comm);
  std::string said = output.text();
  comm.broadcast(said);
  return said;
}

/// The config's path, and on the root what was guessed.
std::pair<std::string, Words> write_config(const Words& inputs, const Config& settings,
                                           bool overwrite, const Communicator& comm) {
  std::pair<std::string, Words> made;
  comm.on_root([&] {
    const Draft draft = write_starting_config({inputs.begin(), inputs.end()}, settings, overwrite);
    made = {draft.file.string(), draft.report};
    for (const std::string& warning : draft.warnings) {
      made.second.push_back("warning: " + warning);
    }
  });
  comm.broadcast(made.first);
  return made;
}

/// On this rank alone, so that a sampler may spread its calls over the ranks as it likes.
class Objective {
 public:
  Objective(const Config& config, const std::map<std::string, double>& reference)
      : job_(load_job(Communicator::self(), config, Purpose::search)) {
    const Parameters& parameters = job_.scene.parameters;
    point_ = fit_light(Communicator::self(), job_.scene);
    axes_ = parameters.searched().free_axes();
    for (const std::size_t i : axes_) {
      const FreeParameter& parameter = parameters.free()[i];
      bounds.push_back({parameter.name, {parameter.low, parameter.high}});
      if (reference.contains(parameter.name)) {
        point_[i] = parameter.unit(reference.at(parameter.name));
      }
    }
    cost_ = smooth_objective(Communicator::self(), job_.scene, load_search_options(config), point_);
  }

  double operator()(const Input& array) const {
    const std::optional<Vector> point = point_of(array);
    const Turn turn;
    return point ? cost_.value(*point) + job_.scene.parameters.domain().prior_cost(*point)
                 : HUGE_VAL;
  }

  /// The value, and its slope by each parameter.
  std::pair<double, Vector> differentiate(const Input& array) const {
    const Parameters& parameters = job_.scene.parameters;
    const std::optional<Vector> point = point_of(array);
    if (!point) {
      return {HUGE_VAL, Vector(axes_.size(), std::nan(""))};
    }
    const Turn turn;
    const Domain domain = parameters.searched(*point);
    Quadratic model = with_priors(cost_.differentiate(domain, *point), domain, *point);
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      model.gradient[k] /= parameters.free()[axes_[k]].derivative((*point)[axes_[k]]);
    }
    return {model.value, model.gradient};
  }

  std::vector<std::pair<std::string, std::pair<double, double>>> bounds;

 private:
  /// Python's other threads run meanwhile. All objectives share a communicator, and so take turns.
  struct Turn {
    static inline std::mutex mutex;
    nb::gil_scoped_release released;
    std::lock_guard<std::mutex> lock{mutex};
  };

  /// Empty outside the priors.
  std::optional<Vector> point_of(const Input& array) const {
    const Parameters& parameters = job_.scene.parameters;
    const ConstValues values = view(array, axes_.size());
    Vector point = point_;
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      const double unit = point[axes_[k]] = parameters.free()[axes_[k]].unit(values[k]);
      if (!std::isfinite(unit) ||
          (!parameters.domain().axes[axes_[k]].periodic && std::abs(unit - 0.5) > 0.5)) {
        return std::nullopt;
      }
    }
    return point;
  }

  Job job_;
  Vector point_;
  std::vector<std::size_t> axes_;
  SmoothCost cost_;
};

void bind_config(nb::module_& module) {
  nb::class_<Config>(module, "Config")
      .def(nb::init<>())
      .def_static("read", [](const std::string& file) { return Config::read(file); })
      .def("set", [](Config& config, const std::string& key,
                     const std::string& value) { config.set(key, value, "arguments"); })
      .def("given", &Config::given)
      .def("attach", [](Config& config, const std::string& key, const Input& array) {
        config.attach(key, {{array.shape_ptr(), array.shape_ptr() + array.ndim()},
                            {array.data(), array.data() + array.size()}});
      });
}

}  // namespace

ConstValues view(const Input& array, std::size_t size) {
  if (array.size() != size) {
    refuse("the array has ", array.size(), " elements, and ", size, " are needed");
  }
  return {array.data(), size};
}

Values view(const Output& array, std::size_t size) {
  return {array.data(), view(Input(array), size).size()};
}

}  // namespace lenstile::python

// NOLINTNEXTLINE(performance-unnecessary-value-param): the macro's own signature
NB_MODULE(_core, module) {
  using namespace lenstile;
  using namespace lenstile::python;
  const nb::exception<InputError> input_error(module, "InputError", PyExc_ValueError);
  const nb::exception<Stopped> stopped(module, "Stopped", PyExc_RuntimeError);
  bind_config(module);
  bind_operators(module);
  module.def("run", &run);
  module.def("check", &check_inputs);
  module.def("init", &write_config);
  module.def("run_program", &run_program);
  nb::class_<Communicator>(module, "Communicator")
      .def_static("world",
                  [] {
                    start_hdf5();
                    return Communicator::world();
                  })
      .def_static(
          "duplicate",
          [](int fortran_handle) { return Communicator::duplicate(MPI_Comm_f2c(fortran_handle)); })
      .def_prop_ro("rank", &Communicator::rank)
      .def("broadcast",
           [](const Communicator& comm, std::string message) {
             comm.broadcast(message);
             return message;
           })
      .def("barrier", [](const Communicator& comm) { comm.any(false); });
  nb::class_<python::Objective>(module, "Objective")
      .def(nb::init<const Config&, const std::map<std::string, double>&>())
      .def("__call__", &python::Objective::operator())
      .def("differentiate", &python::Objective::differentiate)
      .def_ro("bounds", &python::Objective::bounds);
}

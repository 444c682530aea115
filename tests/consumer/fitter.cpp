// An outside project: fits the lens of the keys and values on its command line.

#include <iostream>
#include <lenstile/io/job.hpp>

int main(int count, char** words) {
  using namespace lenstile;
  Config config;
  for (int i = 1; i + 1 < count; i += 2) {
    config.set(words[i], words[i + 1]);
  }
  const Communicator world = Communicator::world();
  const Job job = load_job(world, config, Purpose::search);
  const SearchOptions options = load_search_options(config);
  TaskPool pool(world, 1);
  Evaluator evaluator(pool);
  const LensFit fit = fit_lens(evaluator, job.scene, options);
  for (std::size_t i = 0; i < fit.best.point.size(); ++i) {
    const FreeParameter& parameter = job.scene.parameters.free()[i];
    std::cout << parameter.name << ' ' << parameter.value(fit.best.point[i]) << '\n';
  }

  const Reconstruction result = invert(world, job.scene, fit.best.point, job.solver, false);
  std::cout << "reduced_chi2 " << result.reduced_chi2.value_or(0) << '\n';
  const Cost cost = make_objective(world, job.scene, options, fit.best.point);
  Vector aside = fit.best.point;
  aside.front() += 0.05;
  std::cout << "rise " << cost(aside) - cost(fit.best.point) << '\n';
}

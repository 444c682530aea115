#pragma once

#include <nlohmann/json_fwd.hpp>

#include "analysis/verdict.hpp"
#include "lenstile/io/job.hpp"

namespace lenstile {

/// summary.json. A dotted name is a path of nested objects, and a figure that is not finite is
/// null.
class Summary {
 public:
  /// With every key that scripts rely on, null until it is set.
  Summary(const std::string& command, int ranks, const Job& job);

  void set(const std::string& name, std::optional<double> value);
  void set_count(const std::string& name, double value);
  void set_text(const std::string& name, const std::string& value);
  void set_list(const std::string& name, const Vector& values);
  void set_list(const std::string& name, const Words& values);
  void set_json(const std::string& name, const nlohmann::ordered_json& value);
  void set_rows(const std::string& name, const Matrix& columns);

  void add_parameters(const Scene& scene, ConstValues point);
  /// `errors` has one for each axis, in the parameter's own units.
  void add_errors(const Parameters& parameters, ConstValues errors);
  void add_sources(const Scene& scene, const std::vector<SourceImage>& sources);
  void add_reconstruction(const Scene& scene, const Reconstruction& result);
  void add_verdict(const std::vector<Check>& checks);
  /// Each rank's tallies and peak memory. Collective.
  void add_tallies(const Communicator& comm, const Tallies& own);

  std::string json() const;

 private:
  nlohmann::ordered_json& at(const std::string& name);

  std::shared_ptr<nlohmann::ordered_json> root_;
};

}  // namespace lenstile

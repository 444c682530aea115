#include "io/stored_state.hpp"

#include "core/pieces.hpp"

namespace lenstile {

void write_state(Hdf5File& file, const std::string& group, const FitState& state,
                 const Axes& axes) {
  Words names;
  Vector lengths;
  Vector numbers;
  for (const auto& [name, values] : fields_of(state)) {
    names.push_back(name);
    lengths.push_back(static_cast<double>(values.size()));
    numbers.insert(numbers.end(), values.begin(), values.end());
  }
  file.write(group + "/names", names);
  file.write(group + "/lengths", lengths);
  file.write(group + "/numbers", numbers);
  file.write(group + "/warnings", state.warnings);

  // For people and other programs. A resume reads the unit cube, which rounding has not touched.
  Matrix lenses(axes.size(), state.basins.size());
  for (std::size_t k = 0; k < lenses.columns; ++k) {
    for (std::size_t i = 0; i < lenses.rows; ++i) {
      lenses(i, k) = axes[i].value(state.basins[k].point[i]);
    }
  }
  file.write(group + "/lenses", lenses);
}

FitState read_state(const Hdf5File& file, const std::string& group) {
  const Vector lengths = file.numbers(group + "/lengths");
  Pieces numbers(file.numbers(group + "/numbers"));
  Fields fields;
  for (const std::string& name : file.words(group + "/names")) {
    fields.emplace(name, numbers.take(lengths.at(fields.size())));
  }
  return state_of(fields, file.words(group + "/warnings"));
}

}  // namespace lenstile

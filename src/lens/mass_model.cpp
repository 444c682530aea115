#include "lens/profile.hpp"

namespace lenstile {

const std::vector<MassModel>& mass_models() {
  using namespace profiles;
  static const std::vector<MassModel> table{
      sis(),        sie(),  elliptical_potential(), epl(),         shear(),     nfw(),
      tnfw(),       dpie(), point_mass(),           convergence(), multipole(), members_model({}),
      map_model({})};
  return table;
}

const MassModel* find_mass_model(std::string_view name) {
  const auto found = std::ranges::find(mass_models(), name, &MassModel::name);
  return found == mass_models().end() ? nullptr : &*found;
}

}  // namespace lenstile

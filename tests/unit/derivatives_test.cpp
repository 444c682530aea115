#include "lens/derivatives.hpp"

#include "lens/tabulated.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

/// Seeded values in the middle of each range, for all but the parameters `left_out`.
Arguments some_arguments(const MassModel& model, const std::string& left_out, std::uint64_t seed) {
  static const Arguments typical{{"v_disp", 400}, {"sigma_v", 300}, {"cut", 6},
                                 {"slope", 2},    {"angle", 50},    {"mag0", 20},
                                 {"m", 3},        {"cut_slope", 4}, {"theta_e", 1},
                                 {"r_s", 1.5},    {"core", 0.2},    {"v_disp_slope", 4}};
  Arguments arguments;
  for (const ParameterSpec& spec : model.parameters) {
    if (spec.name != left_out) {
      const double draw = 0.8 + 0.4 * Random(seed, Stream::noise).uniform(arguments.size());
      arguments[spec.name] = (typical.contains(spec.name) ? typical.at(spec.name) : 0.4) *
                             (spec.unit == "count" ? 1 : draw);
    }
  }
  return arguments;
}

/// The differences are of the deflector, whose kernel shares no code with the derivatives.
void expect_derivatives_of_the_deflector(const MassModel& model, const Arguments& arguments) {
  SCOPED_TRACE(model.name);
  Vector x = random_image({21, 1}, 1).values;
  Vector y = random_image({21, 1}, 2).values;
  for (std::size_t i = 0; i < x.size(); ++i) {
    x[i] = 6 * x[i] - 3;
    y[i] = 6 * y[i] - 3;
  }
  std::vector<std::string> names;
  for (const ParameterSpec& spec : model.parameters) {
    if (arguments.contains(spec.name) && spec.unit != "count") {
      names.push_back(spec.name);
    }
  }
  MassModel plain = model;
  plain.differentiate = {};
  // A dPIE has a kernel of its own for all but its ellipticity.
  std::vector<std::string> but_ellipticity = names;
  std::erase(but_ellipticity, "ellipticity");
  for (const auto& wanted : {names, but_ellipticity, std::vector{names.front()}}) {
    const ScratchDerivatives found(x.size(), wanted);
    const ScratchDerivatives expected(x.size(), wanted);
    add_derivatives(model, arguments, 0.7, x, y, found.derivatives);
    add_derivatives(plain, arguments, 0.7, x, y, expected.derivatives);
    for (const auto part : {&Derivatives::alpha_x, &Derivatives::alpha_y, &Derivatives::xx,
                            &Derivatives::xy, &Derivatives::yy}) {
      EXPECT_LT(largest_difference(found.derivatives.*part, expected.derivatives.*part), 1e-6);
    }
    for (std::size_t k = 0; k < wanted.size(); ++k) {
      EXPECT_LT(largest_difference(found.derivatives.by[k].x, expected.derivatives.by[k].x), 1e-6)
          << wanted[k];
      EXPECT_LT(largest_difference(found.derivatives.by[k].y, expected.derivatives.by[k].y), 1e-6)
          << wanted[k];
    }
  }
}

TEST(Derivatives, OfEveryProfileMatchDifferences) {
  std::vector<MassModel> models = mass_models();
  // These two have only differences.
  std::erase_if(models,
                [](const MassModel& model) { return model.name == "map" || model.name == "tnfw"; });
  models.push_back(members_model({{{0.3, -1}, 0.4, 20, 19.5}, {{-1, 1.2}, 0.1, 0, 21}}));
  for (const MassModel& model : models) {
    ASSERT_TRUE(model.differentiate) << model.name;
    for (const std::uint64_t seed : {1, 2, 3}) {
      const std::string left_out = model.one_of.empty() ? "" : model.one_of[seed % 2];
      expect_derivatives_of_the_deflector(model, some_arguments(model, left_out, seed));
    }
  }
}

/// The series has one term at q = 1 and at slope 1, but its derivatives have more.
TEST(Derivatives, OfAPowerLawHoldWhereItsSeriesIsShortestAndLongest) {
  // The formula goes on smoothly past its limits, so the differences can stay central.
  MassModel unbounded = *find_mass_model("epl");
  for (ParameterSpec& spec : unbounded.parameters) {
    spec.lowest = -ParameterSpec::unbounded;
    spec.highest = ParameterSpec::unbounded;
  }
  for (const auto& [q, slope] : {std::pair{1.0, 2.2}, {0.6, 1.0}, {0.05, 2.7}}) {
    expect_derivatives_of_the_deflector(
        unbounded,
        {{"theta_e", 1.2}, {"slope", slope}, {"q", q}, {"angle", 20}, {"x", 0.1}, {"y", 0}});
  }
}

/// Here differences of the deflector are mostly rounding.
TEST(Derivatives, OfARoundDpieGiveItsConvergence) {
  const Arguments round{{"b", 2}, {"core", 0.2}, {"cut", 3},  {"ellipticity", 0},
                        {"x", 0}, {"y", 0},      {"angle", 0}};
  const Vector x{0.1, 0.7, 4, 0};
  const Vector y{0.1, 0, -2, 1};
  const ScratchDerivatives found(x.size(), {});
  add_derivatives(*find_mass_model("dpie"), round, 1, x, y, found.derivatives);
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double r = std::hypot(x[i], y[i]);
    EXPECT_NEAR((found.derivatives.xx[i] + found.derivatives.yy[i]) / 2,
                3 / 2.8 * (1 / std::hypot(0.2, r) - 1 / std::hypot(3, r)), 1e-7);
  }
}

TEST(Derivatives, OfFarMembersAreInterpolatedToAMillionth) {
  const Random random(1, Stream::noise);
  std::vector<Member> members;
  for (std::uint64_t k = 0; k < 200; ++k) {
    members.push_back({{20 * random.normal(k, 0), 20 * random.normal(k, 1)},
                       0.8 * random.uniform(k, 2),
                       180 * random.uniform(k, 3),
                       19 + 3 * random.uniform(k, 4)});
  }
  const MassModel model = members_model(members);
  const Arguments arguments = some_arguments(model, "", 1);
  Vector x = random_image({1024, 1}, 1).values;
  Vector y = random_image({1024, 1}, 2).values;
  scale(x, 4);
  scale(y, 3);
  const ScratchDerivatives found(x.size(), {});
  const ScratchDerivatives exact(x.size(), {"cut"});
  add_derivatives(model, arguments, 0.7, x, y, found.derivatives);
  add_derivatives(model, arguments, 0.7, x, y, exact.derivatives);
  for (const auto part : {&Derivatives::alpha_x, &Derivatives::alpha_y, &Derivatives::xx,
                          &Derivatives::xy, &Derivatives::yy}) {
    const double error = largest_difference(found.derivatives.*part, exact.derivatives.*part);
    EXPECT_LT(error, 1e-6 * std::ranges::max(exact.derivatives.xx));
    EXPECT_GT(error, 1e-13);
  }
}

TEST(Derivatives, FromATableAreThoseOfItsModel) {
  const MassModel model = members_model({{{3, -2}, 0.4, 20, 19.5}, {{-4, 1.2}, 0.1, 0, 21}});
  const Arguments centre = some_arguments(model, "", 1);
  const MassModel table = tabulated(model, centre, 0.7, {"cut", 3, 12}, {{0, 0}, {1, 5}}, 0.5);
  Arguments moved = centre;
  moved["cut"] = 9;
  moved["v_disp"] = 250;
  const Vector x{0.2, -0.4, 1.3};
  const Vector y{0.1, 0.3, 4.8};
  const ScratchDerivatives found(x.size(), {"cut", "v_disp"});
  const ScratchDerivatives exact(x.size(), {"cut", "v_disp"});
  add_derivatives(table, moved, 0.7, x, y, found.derivatives);
  add_derivatives(model, moved, 0.7, x, y, exact.derivatives);
  for (const auto part :
       {&Derivatives::alpha_x, &Derivatives::alpha_y, &Derivatives::xx, &Derivatives::xy}) {
    EXPECT_LT(largest_difference(found.derivatives.*part, exact.derivatives.*part), 2e-3);
  }
  for (const std::size_t k : {0U, 1U}) {
    EXPECT_LT(largest_difference(found.derivatives.by[k].x, exact.derivatives.by[k].x),
              0.01 * std::abs(exact.derivatives.by[k].x[0]) + 1e-5);
  }
}

TEST(Derivatives, SurviveOtherParameters) {
  const MassModel& dpie = *find_mass_model("dpie");
  const Arguments arguments = some_arguments(dpie, "v_disp", 4);
  const auto convert = [&](const Arguments& own, double ratio) {
    Arguments base = arguments;
    base["b"] = ratio * own.at("size") * own.at("size");
    base["cut"] = 5 * own.at("size");
    return base;
  };
  expect_derivatives_of_the_deflector(derived("sized", {{"size", ""}}, dpie, convert),
                                      {{"size", 1.3}});
}

}  // namespace
}  // namespace lenstile

#include <unistd.h>

#include <fstream>
#include <nlohmann/json.hpp>

#include "formats/image_list.hpp"
#include "io/geometry.hpp"
#include "io/lenstool_output.hpp"
#include "io/sky_report.hpp"
#include "lens/derivatives.hpp"
#include "lens/profiles/lenstool.hpp"
#include "likelihood/image_systems.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

/// A folder of inputs, with a mirrored and rolled image that lies 50″ from RA 10, Dec −70.
class ClusterFiles : public testing::Test {
 protected:
  void SetUp() override {
    fs::create_directories(folder_);
    Header header;
    header.set("CTYPE1", "RA---TAN");
    header.set("CTYPE2", "DEC--TAN");
    for (const auto& [key, value] : Arguments{{"CRVAL1", 10.03},
                                              {"CRVAL2", -70.01},
                                              {"CRPIX1", 5},
                                              {"CRPIX2", 4},
                                              {"CD1_1", 0.8e-4},
                                              {"CD1_2", -0.6e-4},
                                              {"CD2_1", 0.6e-4},
                                              {"CD2_2", 0.8e-4}}) {
      header.set(key, value);
    }
    write_fits(folder_ / "image.fits", Image({9, 7}), header);
    write("members.cat", "1 10.031 -70.011 2 1 30 19 0\n2 10.02 -70.005 1 1 0 21 0\n");
    write("model.par",
          "runmode\nreference 3 10 -70\nend\n"
          "potential a\nprofile 1\nx_centre -30\ny_centre -20\nellipticity 0.4\nangle_pos 20\n"
          "v_disp 500\nz_lens 0.41\nend\n"
          "potential b\nprofile 12\nx_centre 9\nellipticity 0.2\nangle_pos 70\nconcentration 4\n"
          "m200 5e14\nz_lens 0.45\nend\n"
          "potential c\nprofile 14\ngamma 0.1\nkappa 0.05\nangle_pos -25\nz_lens 0.41\nend\n"
          "cosmology\nH0 65\nomegaM 0.25\nomegaX 0.6\nwX -0.9\nend\nfinish\n");
  }
  void TearDown() override { fs::remove_all(folder_); }

  void write(const std::string& name, const std::string& contents) const {
    std::ofstream(folder_ / name) << contents;
  }

  Job load(const std::string& ini, Purpose purpose = Purpose::trace) const {
    return load_job(Communicator::self(), Config::parse(split(ini, "\n"), "job", folder_), purpose);
  }

 private:
  fs::path folder_ = fs::temp_directory_path() / text("lenstile_cluster_", getpid());
};

Vector deflections_of(const Scene& scene, ConstValues point) {
  const Vector x{-20, 3, 14, 40};
  const Vector y{11, -7, 25, -33};
  Vector alpha(8);
  scene.deflector(point)(x, y, Values(alpha).first(4), Values(alpha).last(4));
  return alpha;
}

TEST_F(ClusterFiles, AWrittenParReadsBackToTheSameDeflections) {
  const std::string lenses =
      "[cosmology]\nplanes=no\n"
      "[lens.a]\nmodel=dpie\nredshift=0.4\nv_disp=700\ncore=4\ncut=300\nellipticity=0.4\nangle=25\n"
      "x=3\n"
      "[lens.b]\nmodel=dpie\nb=2\ncut=9\ny=8\n"
      "[lens.c]\nmodel=sie\ntheta_e=1.5\nq=0.6\nangle=100\ncore=0.3\nx=-9\n"
      "[lens.d]\nmodel=sis\nredshift=0.7\nsigma_v=200\ny=-12\n"
      "[lens.e]\nmodel=nfw\nkappa_s=0.1\nr_s=40\nq=0.8\nangle=60\n"
      "[lens.f]\nmodel=shear\ngamma1=0.03\ngamma2=-0.05\n"
      "[lens.g]\nmodel=convergence\nkappa=0.04\n"
      "[lens.h]\nmodel=members\nfile=members.cat\nredshift=0.4\nv_disp=200\ncut=8\ncore=0.1\n"
      "mag0=19.5\ncut_slope=3\nv_disp_slope=3.5\n";
  for (const char* frame : {"", "[frame]\ncentre_sky=10.01 -70.02\n"}) {
    for (const char* more : {"", "[lens.p]\nmodel=lenstool\nfile=model.par\n"}) {
      const std::string field = text(frame, "[image]\nfile=image.fits\n[source]\nredshift=2.5\n");
      const Job job = load(field + lenses + more);
      write("best.par", lenstool_text(job, {}, 1.5));
      const Job back = load(field + "[lens.all]\nmodel=lenstool\nfile=best.par\n");
      EXPECT_LT(largest_difference(deflections_of(job.scene, {}), deflections_of(back.scene, {})),
                2e-6);
      EXPECT_EQ(back.warnings, Warnings());
    }
  }
}

TEST_F(ClusterFiles, AWrittenParKeepsTheFittedRedshifts) {
  write("arcs.dat",
        "1a 10.001 -70 1 1 0 1.5 0\n1b 9.99 -70 1 1 0 1.5 0\n"
        "2a 10 -70.003 1 1 0 0 0\n2b 10 -69.998 1 1 0 0 0\n");
  const std::string images = "[positions]\nfile=arcs.dat\nsigma=0.3\n";
  const Job job = load(images +
                           "2.redshift=uniform(1, 5)\n[frame]\ncentre_sky=10 -70\n"
                           "[lens.a]\nmodel=sis\nredshift=0.4\ntheta_e=9\n",
                       Purpose::search);
  write("best.par", lenstool_text(job, Vector{0.75}, {}));
  const Job back = load(images + "[lens.a]\nmodel=lenstool\nfile=best.par\n", Purpose::invert);
  EXPECT_EQ(back.scene.positions->systems[1].redshift, 4);
  EXPECT_LT(
      largest_difference(deflections_of(job.scene, Vector{0.75}), deflections_of(back.scene, {})),
      1e-5);
}

TEST_F(ClusterFiles, WhatLenstoolCannotHoldIsNamed) {
  const std::string field = "[image]\nfile=image.fits\n[lens.a]\ntheta_e=1\n";
  EXPECT_NE(lenstool_obstacle(load(field + "model=epl\n")).value_or("").find("epl"),
            std::string::npos);
  EXPECT_NE(lenstool_obstacle(load(field + "model=sis\n")).value_or("").find("redshift"),
            std::string::npos);
}

TEST_F(ClusterFiles, TheSkyReportUndoesTheImagesRollAndMirror) {
  const Job job = load(
      "[image]\nfile=image.fits\n[source]\nredshift=2\n[lens.a]\nmodel=sie\ntheta_e=1\nq=0.5\n"
      "angle=0\nx=3.6\n[lens.p]\nmodel=lenstool\nfile=model.par\n");
  Summary summary("trace", 1, job);
  add_sky(summary, job, {});
  const auto sky = nlohmann::json::parse(summary.json())["sky"]["lens"];
  // Ten pixels along +x, which the header sends 0.8 east and 0.6 north.
  EXPECT_NEAR(sky["a"]["ra"], 10.03 + 8e-4 / std::cos(radians(70.01)), 1e-7);
  EXPECT_NEAR(sky["a"]["dec"], -70.01 + 6e-4, 1e-7);
  EXPECT_NEAR(sky["a"]["position_angle"], std::atan2(0.8, 0.6) / radians(1), 0.01);
  EXPECT_NEAR(sky["p"]["a"]["ra"], 10 + 30 / 3600.0 / std::cos(radians(70)), 1e-9);
  EXPECT_NEAR(sky["p"]["a"]["dec"], -70 - 20 / 3600.0, 1e-9);
  EXPECT_NEAR(sky["p"]["a"]["position_angle"], 110, 1e-6);
}

TEST_F(ClusterFiles, SystemsTakeTheirErrorsAndRedshiftsFromEachPlace) {
  write("arcs.csv",
        "system,x,y,z,sigma\nA,5,1,1.2,0.05\nA,-4,0,,\nB,1,6,,\nB,0,-5,,\nC,3,3,0,\nC,-3,-4,0,\n");
  const Job job = load(
      "[positions]\nfile=arcs.csv\nsigma=0.2\nd=7 0, -6 1\nd.redshift=3\n"
      "[positions.c]\nredshift=positions.b.redshift\n"
      "[lens.a]\nmodel=sis\nredshift=0.4\ntheta_e=uniform(1, 9)\n",
      Purpose::search);
  const std::vector<ListedSystem>& systems = job.scene.positions->systems;
  ASSERT_EQ(systems.size(), 4);
  EXPECT_FALSE(job.scene.has_pixels());
  EXPECT_EQ(job.geometry->reference_redshift, 1.2);
  EXPECT_EQ(systems[0].images[0].sigma, 0.05);
  EXPECT_EQ(systems[0].images[1].sigma, 0.2);
  EXPECT_EQ(systems[3].redshift, 3);
  EXPECT_EQ(job.scene.parameters.free().size(), 2);
  EXPECT_EQ(job.scene.parameters.of(systems[2].section, Vector{0, 1}).at("redshift"), 12);
}

TEST_F(ClusterFiles, TiedSourcesAreScaledAndTheImageIsPlaced) {
  const Job job = load(
      "[frame]\ncentre_sky=10.03 -70.01\n[image]\nfile=image.fits\nnoise=1\n[psf]\nmodel=none\n"
      "[positions]\nsigma=0.1\na=1 0, -1 0\nb=0 1, 0 -1\na.redshift=1\nb.redshift=3\n"
      "[source.far]\nsystem=b\ncorrections=shift\n[source.near]\nsystem=A\n"
      "[lens.a]\nmodel=sis\nredshift=0.4\ntheta_e=1\n",
      Purpose::invert);
  const Scene& scene = job.scene;
  EXPECT_EQ(scene.sources[0].system, 1);
  EXPECT_EQ(scene.sources[0].corrections, Corrections::shift);
  EXPECT_EQ(scene.sources[0].deflection_scale, 1);
  // From astropy's FlatLambdaCDM(70, 0.3).
  EXPECT_NEAR(scene.sources[1].deflection_scale, 0.7016708, 1e-6);
  EXPECT_EQ(scene.supersample, 3);
  EXPECT_FALSE(scene.first().psf_includes_pixel);
  const Point at = scene.first().placement({1, 0});
  EXPECT_NEAR(at.x, -0.8, 1e-8);
  EXPECT_NEAR(at.y, 0.6, 1e-8);
  EXPECT_NEAR(scene.first().placement.linear.determinant(), -1, 1e-8);
}

TEST(LenstoolProfiles, DerivativesSurviveAMirroredPlacement) {
  const Linear mirror{0.6, 0.8, 0.8, -0.6};
  const Arguments all{{"v_disp", 800}, {"concentration", 4}, {"m200", 6e14}, {"ellipticity", 0.3},
                      {"gamma", 0.1},  {"kappa", 0.2},       {"x", 2},       {"y", -1},
                      {"angle", 180}};
  for (const MassModel& own : {profiles::lenstool_isothermal(), profiles::lenstool_shear(),
                               profiles::lenstool_nfw({"concentration", "m200"}, {}, 0.4)}) {
    const MassModel model = profiles::recentred(own, {mirror, {5, 3}}, mirror);
    Arguments arguments;
    Words names;
    for (const ParameterSpec& spec : model.parameters) {
      arguments[spec.name] = all.at(spec.name);
      names.push_back(spec.name);
    }
    const Vector x{17};
    const Vector y{-9};
    const ScratchDerivatives found(1, names);
    add_derivatives(model, arguments, 0.7, x, y, found.derivatives);
    for (const Derivatives::ByParameter& by : found.derivatives.by) {
      const double step = 1e-5 * std::abs(all.at(by.name));
      const auto alpha_at = [&](double change) {
        Arguments moved = arguments;
        moved[by.name] += change;
        Point alpha;
        model.make(moved, 0.7)(x, y, {&alpha.x, 1}, {&alpha.y, 1});
        return alpha;
      };
      const Point slope{(alpha_at(step).x - alpha_at(-step).x) / (2 * step),
                        (alpha_at(step).y - alpha_at(-step).y) / (2 * step)};
      EXPECT_LT(std::hypot(by.x[0] - slope.x, by.y[0] - slope.y),
                1e-6 * std::hypot(slope.x, slope.y))
          << model.name << ' ' << by.name;
    }
  }
}

TEST(DeflectionMaps, ARayThatIsNotANumberStaysSo) {
  const Deflector lens = map_model({Image({3, 3}, 1), Image({3, 3}, 2), 1})
                             .make({{"scale", 1}, {"x", 0}, {"y", 0}}, 1);
  Vector alpha_x(3);
  Vector alpha_y(3);
  lens(Vector{NAN, HUGE_VAL, 1e300}, Vector{0, 0, 0}, alpha_x, alpha_y);
  EXPECT_TRUE(std::isnan(alpha_x[0]));
  EXPECT_EQ(alpha_y[2], 2);
}

TEST(Sky, ProjectionsInvertAndKeepSmallAngles) {
  for (int i = 0; i < 400; ++i) {
    const Random random(i, Stream::noise);
    const SkyPoint centre{i % 4 == 0 ? 0 : 360 * random.uniform(0), 176 * random.uniform(1) - 88};
    const Point at{100 * random.normal(2), 100 * random.normal(3)};
    for (const auto kind : {SkyProjection::Kind::tangent, SkyProjection::Kind::lenstool}) {
      const SkyProjection projection{centre, kind};
      const Point back = projection.position_of(projection.sky_of(at));
      EXPECT_LT(std::hypot(back.x - at.x, back.y - at.y), 1e-8);
    }
    EXPECT_NEAR(std::tan(radians(separation(centre, SkyProjection{centre}.sky_of(at)))),
                radians(std::hypot(at.x, at.y) / 3600), 1e-13);
  }
}

TEST(ImageLists, IdsNameTheirSystemsAsInLenstool) {
  const auto systems_in = [](const std::string& ids) {
    Words lines{"id x y"};
    for (const std::string& id : split(ids)) {
      lines.push_back(text(id, ' ', lines.size(), " 0"));
    }
    Words names;
    for (const FileSystem& system :
         systems_of(parse_table(lines, "list", image_list_layout()), {})) {
      names.push_back(text(system.name, ':', system.images.size()));
    }
    return joined(names, " ");
  };
  EXPECT_EQ(systems_in("1.1 10.1 1.2 10.2 2a 2b A1 A2"), "1:2 10:2 2:2 a:2");
  EXPECT_EQ(systems_in("1.1a 1.1b 1.2a 1.2b 3.11 3.12 3.21 3.22"), "1.1:2 1.2:2 3.1:2 3.2:2");
  EXPECT_EQ(systems_in("4.8 4.9 4.10 4.11"), "4:4");
  EXPECT_EQ(systems_in("11 11 12 12"), "11:2 12:2");
}

}  // namespace
}  // namespace lenstile

#include "formats/catalogue.hpp"
#include "formats/flags.hpp"
#include "formats/image_list.hpp"
#include "formats/lenstool/model.hpp"
#include "formats/psf/plain.hpp"
#include "formats/regions.hpp"
#include "io/load_components.hpp"
#include "support.hpp"

namespace lenstile {
namespace {

/// LENSTILE_FUZZ_CASES raises this for a long run, best made under the sanitizers.
int fuzz_cases() {
  const char* given = std::getenv("LENSTILE_FUZZ_CASES");
  return given == nullptr ? 1500 : std::stoi(given);
}

std::string mutated(std::string sample, int seed) {
  static const Words tokens = split(
      "\n|\r|[|]|(|)|=|.|,|;|#|\"|'|-|+|x|:|0|1e308|nan| "
      "|\t|end|\xFF\xFE|\xC2\xA0|99999999999|lens.",
      "|");
  const Random random(seed, Stream::noise);
  auto draw = [&, draws = 0](std::size_t limit) mutable {
    return static_cast<std::size_t>(random.uniform(draws++) * static_cast<double>(limit));
  };

  for (std::size_t edits = 1 + draw(4); edits > 0; --edits) {
    const std::size_t at = draw(sample.size());
    const std::size_t kind = draw(3);
    const std::string inserted = kind == 0 ? tokens[draw(tokens.size())]
                                           : std::string(kind - 1, static_cast<char>(draw(256)));
    sample.replace(at, draw(6), inserted);
  }
  return sample;
}

/// A parser may accept or refuse a damaged file, but do nothing else; and both must happen.
void fuzz(const std::string& sample, const std::function<void(const Words&)>& parse) {
  parse(decode_lines(sample, "sample"));
  int refused = 0;
  for (int seed = 0; seed < fuzz_cases(); ++seed) {
    const std::string input = mutated(sample, seed);
    try {
      parse(decode_lines(input, "sample"));
    } catch (const InputError&) {
      ++refused;
    } catch (const std::exception& error) {
      FAIL() << error.what() << " on:\n" << input;
    }
  }
  EXPECT_GT(refused, 0);
  EXPECT_LT(refused, fuzz_cases());
}

const ImageFrame frame{{{20, 20}, 0.1, {}}, {20, 20}, {0, 0, 20, 20}, {}, ""};

TEST(Parsers, ConfigSurvivesDamageAndRoundTrips) {
  fuzz(
      "[image]\nsize = 12x8 ; c\nfile = \"a #b.fits\"\n[psf]\nfwhm = 2.3, 4\n[lens.a]\nmodel = "
      "sie\nq = uniform(0.4, 1)\n",
      [](const Words& lines) {
        const Config config = Config::parse(lines, "sample", "/data");
        config.check_keys();
        config.size("image.size");
        config.numbers("psf.fwhm", 1, 2);
        read_prior(config, "lens.a.q");
        EXPECT_EQ(
            Config::parse(decode_lines(config.to_ini(), "copy"), "copy", "/elsewhere").to_ini(),
            config.to_ini());
      });
}

TEST(Parsers, RegionsSurviveDamage) {
  for (const char* sample :
       {"# DS9\nimage\ncircle(5,5,3)\n-box(5,5,2,1,30) # c\npolygon(1,1,9,1,4,8);annulus 9 9 1 "
        "0.3\"\n",
        "global include=1\ngalactic\n# composite(1,2,0) || composite=1\n"
        "ellipse(114:06:00,-67.7,1\",2\",3\",4\",20) || # text={a;b} include=False\n"
        "fk4;box(00:37:27,-05:16:29,2',1r)\nphysical;circle(3p,4p,2i)\n"}) {
    fuzz(sample, [](const Words& lines) {
      const ImageFrame image = ImageFrame::on_tangent_plane(frame.grid, {10, -5});
      const std::vector<Region> regions = parse_regions(lines, "sample", image);
      const Image map = map_of(regions, image).whole();
      EXPECT_TRUE(map.sum() == 0 || std::ranges::any_of(regions, [&](const Region& one) {
                    return one.excludes || one.covers_any(image.cutout);
                  }));
    });
  }
}

TEST(Parsers, CataloguesSurviveDamage) {
  for (const char* sample :
       {"id,ra,dec,a,b,theta,mag\n1,10.001,-5,2,1,30,19\n\"2\",00:40:00,-05:00:01,1,1,0,21\n",
        "RAJ2000\tDEJ2000\tq\tPA "
        "(rad)\timag\ndeg\tdeg\t\trad\tmag\n---\t---\t-\t-\t-\n10\t-5\t\t1\t20\n",
        "# 1 X_IMAGE\n# 2 Y_IMAGE [pixel]\n# 3 FLUX_APER\n# 5 MAG_AUTO\n3 4 1 2 19\n5 6 1 2 99\n",
        "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: x, unit: arcmin}\n# - name: y\n#   unit: "
        "'deg'\n"
        "# - {name: mag}\n# delimiter: ','\nx,y,mag\n0.1,0.001,19\n-0.1,0,\"\"\n",
        "<?xml version='1.0'?><VOTABLE><TABLE><FIELD name='x' unit='mas'/><FIELD name='y'/>"
        "<FIELD name='mag'><VALUES "
        "null='-9'/></FIELD><DATA><TR><TD>1</TD><TD>2</TD><TD>19</TD></TR>"
        "</DATA></TABLE></VOTABLE>"}) {
    fuzz(sample, [](const Words& lines) {
      const TableOptions options{.key = "columns"};
      std::vector<TableRow> rows = parse_table(lines, "sample", catalogue_layout(), options);
      Remarks remarks;
      if (!rows.empty()) {
        review_catalogue(rows, "sample", options, remarks);
      }
      for (const Member& member : members_of(rows, {frame, SkyProjection{{10, -5}}})) {
        EXPECT_TRUE(member.ellipticity >= 0 && member.ellipticity < 1);
      }
    });
  }
}

Header header_in(const Words& lines) {
  Header header{lines};
  for (std::string& card : header.cards) {
    card.resize(80, ' ');
  }
  return header;
}

TEST(Parsers, HeadersSurviveDamage) {
  const std::string axes = "CRVAL1  = 10\nCRVAL2  = -5\nCRPIX1  = 9\nCRPIX2  = 9\n";
  for (const char* sample :
       {"CTYPE1  = 'RA---TAN'\nCTYPE2  = 'DEC--TAN'\nCD001001= -2D-5\nCD2_2   = '2E-5'\nPV1_1   = "
        "1\n"
        "PV2_1   = 1\nPV2_4   = 0.1\nEPOCH   = 1950\n",
        "CTYPE1  = 'RA---TAN-SIP'\nCTYPE2  = 'DEC--TAN-SIP'\nCDELT1  = -0.1\nCDELT2  = 0.1\n"
        "CUNIT1  = 'arcsec'\nCUNIT2  = 'ARCSEC'\nA_ORDER = 2\nB_ORDER = 2\nA_2_0   = 1E-5\n"
        "PIXSCALE= 100 / [mas]\nMP_CR   = 3\n"}) {
    fuzz(axes + sample, [](const Words& lines) {
      Cube cube = cube_of("sample", {20, 20}, std::make_shared<const Vector>(400, 1.0));
      cube.header = header_in(lines);
      const Wcs wcs(cube.header, cube.name);
      EXPECT_GT(wcs.pixel_scale({9, 9}).value_or(1), 0);
      wcs.cards_for(wcs.pixel_of(wcs.sky_of({3, 4})), 0.5);
      stated_spacing(cube, frame);
      const FlagScheme scheme(cube);
      EXPECT_FALSE(scheme.describe(scheme.usual()).empty());
    });
  }
}

TEST(SkyFrames, EachComesBackToIcrs) {
  const Random random(3, Stream::noise);
  for (int i = 0; i < 500; ++i) {
    const SkyFrame system{static_cast<SkyFrame::Kind>(i % 5), 1900 + 200 * random.uniform(3 * i)};
    const SkyPoint at{360 * random.uniform(3 * i + 1), 180 * random.uniform(3 * i + 2) - 90};
    EXPECT_LT(3600 * separation(system.to_icrs(system.from_icrs(at)), at), 1e-5);
  }
}

TEST(Parsers, ImageListsSurviveDamage) {
  for (const char* sample :
       {"#REFERENCE 3 10 -5\n1.1 4 2 1 1 0 2 0\n1.2 -3 1 1 1 0 2 0\n2a 5 5 1 1 0 0 0\n",
        "system;ra;dec;z;sigma\n\"a\";10.001;-5;1.5;0.1\na;00:40:00;-05:00:01;;\n"}) {
    fuzz(sample, [](const Words& lines) {
      const std::vector<TableRow> rows =
          parse_table(lines, "sample", image_list_layout(), {.key = "columns"});
      std::size_t images = 0;
      for (const FileSystem& system : systems_of(rows, {frame, SkyProjection{{10, -5}}})) {
        for (const FileImage& image : system.images) {
          EXPECT_TRUE(std::isfinite(image.position.x) && std::isfinite(image.position.y));
          ++images;
        }
      }
      EXPECT_EQ(images, rows.size());
    });
  }
}

TEST(Parsers, LenstoolSurvivesDamage) {
  fuzz(
      "runmode\n reference 3 10 -5\n end\nimage\n multfile 1 a\n z_m_limit 1 4a B1 1 1 7 0.1\n "
      "sigposArcsec 0.3\n end\ngrille\n nlens 3\n nlens_opt 2\n end\npotentiel O1\n profil 81\n "
      "v_disp 900\n cut_radius_kpc 99\n z_lens 0.4\n end\nlimit O1\n v_disp 1 300 1200 0.1\n end\n"
      "potential\n profile 12\n c 4\n m200 1e14\n z_lens 0.4\n end\nlimit\n r200 3 9 1\n end\n"
      "cosmologie\n H0 70\n omegaM 0.3\n end\nfini\n",
      [](const Words& lines) {
        const std::vector<ParSection> sections = parse_par_sections(lines, "sample");
        const LenstoolSettings settings = read_lenstool_settings(sections, "sample");
        read_lenstool_model(sections, "sample", settings.reference,
                            settings.universe.value_or(Universe()));
      });
}

TEST(Text, NumbersRoundTrip) {
  for (int i = 0; i < 1000; ++i) {
    const double number = Random(1, Stream::noise).normal(i) * std::pow(10, i % 80 - 40);
    EXPECT_EQ(to_number(exact(number)), number);
  }
  for (const char* word : {"", "1,5", "1.2.3", "nan", "inf", "1e999", "+-1", "3 4"}) {
    EXPECT_FALSE(to_number(word)) << word;
  }
}

}  // namespace
}  // namespace lenstile

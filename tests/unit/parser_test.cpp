#include "formats/catalogue.hpp"
#include "formats/image_list.hpp"
#include "formats/lenstool/model.hpp"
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
  fuzz(
      "# DS9\nimage\ncircle(5,5,3)\n-box(5,5,2,1,30) # c\npolygon(1,1,9,1,4,8);annulus 9 9 1 "
      "0.3\"\n",
      [](const Words& lines) {
        parse_regions(lines, "sample", frame).read({0, 0, 6, 6});
      });
}

TEST(Parsers, CataloguesSurviveDamage) {
  fuzz("id,ra,dec,a,b,theta,mag\n1,10.001,-5,2,1,30,19\n\"2\",00:40:00,-05:00:01,1,1,0,21\n",
       [](const Words& lines) {
         members_of(parse_catalogue(lines, "sample"), {frame, SkyProjection{{10, -5}}});
       });
}

TEST(Parsers, ImageListsSurviveDamage) {
  for (const char* sample :
       {"#REFERENCE 3 10 -5\n1.1 4 2 1 1 0 2 0\n1.2 -3 1 1 1 0 2 0\n2a 5 5 1 1 0 0 0\n",
        "system;ra;dec;z;sigma\n\"a\";10.001;-5;1.5;0.1\na;00:40:00;-05:00:01;;\n"}) {
    fuzz(sample, [](const Words& lines) {
      const std::vector<TableRow> rows = parse_image_list(lines, "sample");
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

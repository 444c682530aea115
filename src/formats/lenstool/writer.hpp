#pragma once

#include "formats/sky.hpp"
#include "lens/universe.hpp"
#include "lenstile/io/text.hpp"

namespace lenstile {

/// One potential, in Lenstool's frame and keywords.
struct ParPotential {
  std::string name;
  int profile;
  Point centre;
  double angle;
  std::vector<std::pair<std::string, double>> values;
  /// Zero for that of the whole file.
  double redshift = 0;
};

struct ParContents {
  Words comments = {};
  std::optional<SkyPoint> reference = {};
  Universe universe = {};
  double lens_redshift = 0;
  std::vector<ParPotential> potentials = {};
  std::optional<double> sigma = {};
  /// By the id of one of the system's images.
  std::vector<std::pair<std::string, double>> redshifts = {};
  /// Half the side of the field that Lenstool should search for images, in arcseconds.
  double reach = 0;
  /// Whether to write "forme -2".
  bool weights_mean = false;
};

/// The text of a .par file, in the French keywords that every version of Lenstool reads.
std::string par_text(const ParContents& contents);

}  // namespace lenstile

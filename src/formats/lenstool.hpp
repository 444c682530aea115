#pragma once

#include "formats/catalogue.hpp"
#include "lenstile/lens/cosmology.hpp"
#include "lenstile/model/parameters.hpp"

namespace lenstile {

/// One potential or galaxy catalogue of a Lenstool model, in our names and units.
struct LenstoolComponent {
  std::string name;
  MassModel model;
  double redshift = 0;
  Arguments values;
  /// From `limit` blocks and a catalogue's ranges.
  std::map<std::string, Prior> priors;
};

struct LenstoolModel {
  Cosmology cosmology;
  std::vector<LenstoolComponent> components;
  /// What the file holds that is not modelled.
  Words ignored;
};

/// `file` names it in messages, and catalogues are relative to it. Keywords may be English or
/// French.
LenstoolModel parse_lenstool(const Words& lines, const fs::path& file, Cosmology cosmology);

}  // namespace lenstile

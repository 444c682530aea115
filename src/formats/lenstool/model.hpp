#pragma once

#include "formats/catalogue.hpp"
#include "formats/lenstool/settings.hpp"
#include "lenstile/lens/mass_model.hpp"

namespace lenstile {

/// One potential or galaxy catalogue of a Lenstool model, in our names and units and in the file's
/// own frame.
struct LenstoolComponent {
  std::string name;
  /// Where its section opens.
  std::string place;
  /// For a catalogue it stands without the galaxies.
  MassModel model;
  double redshift = 0;
  Arguments values = {};
  /// From `limit` sections and a catalogue's ranges.
  std::map<std::string, Prior> priors = {};
  /// Empty unless it is a catalogue.
  std::vector<Member> members = {};
  /// Not zero if the potential is a galaxy's.
  double magnitude = 0;
};

struct LenstoolModel {
  std::vector<LenstoolComponent> components;
  /// What would surprise the file's author: in any use of the model, and in a fit alone.
  Warnings warnings;
  Warnings fit_warnings;
  Warnings one_plane_warnings;
  /// Those of its catalogues, and the potentials that have a magnitude.
  std::vector<ListedGalaxy> galaxies;

  /// Of the first potential, in whose plane Lenstool 6.8 puts all the mass.
  double redshift() const { return components.front().redshift; }
};

/// Catalogues are relative to `file`. `universe` turns kiloparsecs and masses into angles.
LenstoolModel read_lenstool_model(const std::vector<ParSection>& sections, const fs::path& file,
                                  std::optional<SkyPoint> reference, const Universe& universe);

}  // namespace lenstile

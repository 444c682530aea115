#pragma once

#include "formats/image_list.hpp"
#include "io/redshifts.hpp"
#include "lenstile/io/job.hpp"

/// The [positions] section, and the sources' ties to it.
namespace lenstile {

/// The rows of positions.file, or else of the list that a Lenstool file with constraints names.
std::vector<TableRow> load_image_list(const Config& config, const LenstoolFiles& lenstool);

/// Whether the positions have errors, and so are a likelihood and not a veto.
bool fits_positions(const Config& config, const LenstoolFiles& lenstool,
                    const std::vector<TableRow>& rows);

/// A system, with all that is said of it.
struct GivenSystem {
  /// Its `redshift` is the file's alone.
  FileSystem listed;
  /// Empty if it lies at the reference source's.
  std::optional<Prior> redshift = {};
  std::string redshift_place = {};
  /// Whether the prior is a Lenstool file's, which only a search uses.
  bool is_limit = false;

  std::string section() const { return "positions." + listed.key(); }
};

/// From the rows, and from the lists written in the section.
std::vector<GivenSystem> load_systems(const Config& config, const LenstoolFiles& lenstool,
                                      const std::vector<TableRow>& rows, const ModelFrame& frame,
                                      Warnings& warnings);

/// Gives each system its redshift and, if the config has none, `distances` its reference source.
void settle_redshifts(const Config& config, const LenstoolFiles& lenstool, Purpose purpose,
                      std::vector<GivenSystem>& systems, Distances& distances, Warnings& warnings);

/// After the sources. Adds the systems, as a likelihood or a veto, and ties and scales the sources.
void add_positions(const Config& config, const LenstoolFiles& lenstool,
                   const std::vector<GivenSystem>& systems, const Distances& distances,
                   Purpose purpose, Scene& scene, Warnings& warnings);

}  // namespace lenstile

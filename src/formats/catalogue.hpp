#pragma once

#include "formats/remarks.hpp"
#include "formats/tables/places.hpp"
#include "lenstile/lens/mass_model.hpp"

namespace lenstile {

/// A table of galaxies. Without a header its columns are Lenstool's: id, RA, Dec, a, b, angle,
/// magnitude.
const TableLayout& catalogue_layout();
std::vector<TableRow> read_catalogue(const fs::path& file, const TableOptions& options = {});

/// Says how the columns were understood, and takes out the rows that have no magnitude. Refuses
/// half a shape beside columns that may hold the rest, and a magnitude that cannot be one.
void review_catalogue(std::vector<TableRow>& rows, const std::string& name,
                      const TableOptions& options, Remarks& remarks);

/// The galaxies of its rows, in the frame.
std::vector<Member> members_of(const std::vector<TableRow>& rows, const ModelFrame& frame);

/// Catalogues mark a missing magnitude with 0 or −99, which would outweigh the whole cluster.
void refuse_impossible_magnitude(std::vector<TableRow> rows);

struct ListedGalaxy {
  Point position;
  double magnitude;
  /// "FILE:LINE"
  std::string place;
  /// Whether it is one of a Lenstool file's potentials, of which a galaxy may have several.
  bool is_potential = false;
};
/// Each row with the member that was made of it.
std::vector<ListedGalaxy> listed_galaxies(const std::vector<TableRow>& rows,
                                          const std::vector<Member>& members);
/// Refuses two entries that are one galaxy. One row may come twice, to give it two profiles.
void refuse_repeats(const std::vector<ListedGalaxy>& galaxies);

/// Galaxies that are given in Lenstool's frame `own`, each at its place in the model's.
std::vector<Member> moved_to(const ModelFrame& frame, const SkyProjection& own,
                             std::vector<Member> members);

}  // namespace lenstile

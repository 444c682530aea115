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

/// Galaxies that are given in Lenstool's frame `own`, each at its place in the model's.
std::vector<Member> moved_to(const ModelFrame& frame, const SkyProjection& own,
                             std::vector<Member> members);

}  // namespace lenstile

#pragma once

#include "formats/table.hpp"
#include "lenstile/lens/mass_model.hpp"

namespace lenstile {

/// A table of galaxies. A header names its columns; without one they are Lenstool's: id, RA, Dec,
/// a, b, angle, magnitude.
std::vector<TableRow> parse_catalogue(const Words& lines, const std::string& name,
                                      bool in_arcseconds = false);

/// The galaxies of its rows, in the frame.
std::vector<Member> members_of(const std::vector<TableRow>& rows, const ModelFrame& frame);

/// Galaxies that are given in Lenstool's frame `own`, each at its place in the model's.
std::vector<Member> moved_to(const ModelFrame& frame, const SkyProjection& own,
                             std::vector<Member> members);

}  // namespace lenstile

#pragma once

#include "formats/fits.hpp"
#include "lenstile/blur/psf_field.hpp"

/// PSFs that each hold over one cell of a grid, as in Rubin's coadds.
namespace lenstile {

/// The pixels that the cells cover, counted from the first of the file's image, by the JSON
/// extension of a Rubin file. Empty if there is none, or it does not say.
std::optional<Rect> stated_cell_area(const fs::path& file);

/// Tiles over `cutout`, each with the PSF of the cell that it lies in. The cells cover `area`.
PsfField cells_over(const PsfField& cells, Rect area, Rect cutout);

}  // namespace lenstile

#pragma once

#include "formats/fits.hpp"
#include "formats/sky_frame.hpp"

/// What a header says of its pixels' places, in the many ways that it may say it.
namespace lenstile {

/// A_p_q or B_p_q.
bool is_sip_key(const std::string& key);

/// The WCS cards of the first two axes, in today's spelling. None if they give no scale.
Header standard_wcs_cards(const Header& header);

/// Whether there are both CD and PC cards, and they differ.
bool has_two_matrices(const Header& cards);

/// Empty for a frame that we cannot convert. `longitude` is the start of its CTYPE.
std::optional<SkyFrame> frame_of_cards(const Header& cards, std::string_view longitude);

/// In arcseconds, from PIXSCALE or its like.
std::optional<double> stated_pixel_scale(const Header& header);

}  // namespace lenstile

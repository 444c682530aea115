#pragma once

#include "analysis/critical_curves.hpp"
#include "formats/fits.hpp"
#include "lens/tracer.hpp"
#include "lenstile/io/job.hpp"

/// The [maps] section.
namespace lenstile {

/// A source for which maps of the lens are drawn.
struct MapSource {
  /// Its redshift is infinite where D_ls / D_s = 1, and zero if it has none.
  Depth depth;
  /// Of its files' names: "" for the first source, and such as "_z2" if there are several.
  Words suffixes;
};

/// Refuses a redshift to which the lens cannot be scaled.
std::vector<MapSource> load_map_sources(const Config& config, const Job& job);

/// The files of these maps, for every redshift.
Words map_file_names(const Config& config, const Words& stems, const char* extension = ".fits");

inline constexpr const char* regions_heading = "# Region file format: DS9, written by lenstile";
/// Lines between places in the model's frame: on the sky if that is, and else in the maps' pixels.
std::string regions_text(const Job& job, std::span<const Segment> lines, const char* colour);

/// Adds the redshifts and the cosmology.
void describe_map(Header& header, const Job& job, const MapSource& source);

}  // namespace lenstile

#pragma once

#include "formats/fits.hpp"

/// What the images in a FITS file are, by the names that observatories give them.
namespace lenstile {

enum class Role { science, noise, weight, variance, flags, psf, other };

/// Of one word in the name of a file or an extension, in lower case.
std::optional<Role> role_of_word(const std::string& word);
/// Of all its words, in which `inv_var` is a weight. Empty if none has a role.
std::optional<Role> role_of_words(const Words& words);
/// By its name or, failing that, its cards.
std::optional<Role> stated_role(const Header& header);

struct FilePart {
  /// What picks it, in brackets after the file's name.
  std::string label;
  Role role = Role::science;
  /// What its name holds besides the role, such as `vis` of VIS_RMS. Or else its BAND or FILTER,
  /// if the file has several.
  std::string band;
  /// Its EXTVER or, with no name, its place among those of its role and band.
  int version = 1;
  Size size;
  /// False if it passes for science only because nothing says what it is.
  bool is_stated = false;
};

std::vector<FilePart> parts_of(const fs::path& file);
std::vector<FilePart> with_role(std::vector<FilePart> parts, Role role);
/// "[A], [B]"
std::string labels_of(const std::vector<FilePart>& parts);
/// Whether a user's word names the band, as `J` or `nir_j` does NIR_J.
bool names_band(const std::string& word, const std::string& band);

/// The band of each plane, as the Legacy Surveys' cubes give it. Empty if the header does not say.
Words plane_bands(const Cube& cube);
/// That of one plane, in lower case, by the same cards or BAND. Empty if they do not say.
std::string band_in(const Cube& cube);
/// Counted from zero.
Cube plane_of(Cube cube, int plane);

}  // namespace lenstile

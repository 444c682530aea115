#pragma once

#include "lenstile/core/parameter.hpp"
#include "lenstile/io/text.hpp"

namespace lenstile {

/// Whether a kind of section may have a name, as in [lens.main].
bool may_be_named(const std::string& kind);
bool needs_name(const std::string& kind);

/// One config key. Its kind of section stands for the named ones too.
struct Key {
  std::string_view name;
  /// A unit, "file", "size", "flag", or the choices joined by '|' in the order of their enum.
  std::string_view kind;
  /// "auto" means that it is chosen, and empty that there is no default.
  std::string_view fallback;
  std::string_view help;
  double lowest = -ParameterSpec::unbounded;
  double highest = ParameterSpec::unbounded;
};

const std::vector<Key>& config_keys();
/// For a key as the user writes it, such as `lens.main.model`. Null for a profile's parameter.
const Key* find_key(const std::string& name);

/// Every key and every model's parameters, for `--help` or as the manual's Markdown page.
std::string describe_keys(bool markdown);
/// Those that one command reads, for its `--help`.
std::string describe_keys_of(const std::string& command);

/// Far above real use; past them input is refused before anything is allocated.
namespace limits {
inline constexpr int image_side = 16384;
inline constexpr int psf_side = 1025;
inline constexpr int psf_samples = 4097;
inline constexpr int star_side = 101;
inline constexpr int tiles = 256;
inline constexpr std::size_t components = 10000;
inline constexpr std::size_t predictions = 100000;
inline constexpr std::size_t stamps = 1000000;
inline constexpr int hdus = 2000;
inline constexpr std::size_t columns = 2000;
inline constexpr std::size_t sources = 200;
inline constexpr std::size_t images = 200;
inline constexpr std::size_t config_bytes = 1 << 20;
inline constexpr std::size_t table_bytes = 16 << 20;
}  // namespace limits

}  // namespace lenstile

#pragma once

#include <map>
#include <memory>

#include "lenstile/core/error.hpp"
#include "lenstile/core/image.hpp"
#include "lenstile/io/keys.hpp"

namespace lenstile {

/// An array that stands in for a FITS file. The last axis is fastest.
struct Array {
  std::vector<long> shape;
  Vector values;
};

/// Keys and their text, each with the place that it came from. Getters fall back on the table of
/// keys, and refuse a bad value by file, line and key.
class Config {
 public:
  struct Setting {
    std::string value;
    /// "FILE:LINE" or "command line"
    std::string origin;
    /// What a path in the value is relative to.
    fs::path directory;
    std::shared_ptr<const Array> array = {};
  };

  static Config read(const fs::path& file);
  static Config parse(const Words& lines, const std::string& name, const fs::path& directory);
  /// INI text that reads back the same from any directory.
  std::string to_ini() const;
  /// The same for a file in `directory`, with paths relative to it.
  std::string to_ini(const fs::path& directory) const;

  /// An empty value takes the key away.
  void set(const std::string& key, const std::string& value,
           const std::string& origin = "command line",
           const fs::path& directory = fs::current_path());
  void attach(const std::string& key, Array array);
  /// Refuses an unknown key, and suggests the nearest.
  void check_keys() const;

  /// With the keys of [image.NAME] and [psf.NAME] as those of [image] and [psf], and no other named
  /// image. The plain sections' `inherited` keys stay, where the named ones do not replace them.
  /// Messages still call each key as the user wrote it.
  Config for_image(const std::string& name, const Words& inherited) const;
  std::string as_written(const std::string& key) const;

  const std::map<std::string, Setting>& settings() const { return settings_; }
  /// Such as `lens.main` and `lens.shear` for "lens", in the order in which they first appeared.
  Words sections(const std::string& kind) const;
  /// The keys within a section, without its name.
  Words keys_in(const std::string& section) const;

  /// Whether the key has a value other than `auto`.
  bool given(const std::string& key) const;
  std::string word(const std::string& key) const;
  double number(const std::string& key) const;
  std::optional<double> number_if_given(const std::string& key) const {
    return given(key) ? std::optional(number(key)) : std::nullopt;
  }
  long integer(const std::string& key) const;
  int count(const std::string& key) const { return static_cast<int>(integer(key)); }
  Vector numbers(const std::string& key, std::size_t fewest, std::size_t most) const;
  bool flag(const std::string& key) const;
  Size size(const std::string& key) const;
  fs::path path(const std::string& key) const;
  /// Whether the value is a path, and not a number or an attached array.
  bool names_file(const std::string& key) const;

  template <class Enum>
  Enum choice(const std::string& key) const {
    return static_cast<Enum>(choice_index(key));
  }

  template <class... Parts>
  [[noreturn]] void fail(const std::string& key, const Parts&... parts) const {
    refuse(place(key), ": ", parts...);
  }

 private:
  std::string place(const std::string& key) const;
  std::size_t choice_index(const std::string& key) const;
  double checked(const std::string& key, const std::string& digits) const;

  std::map<std::string, Setting> settings_;
  Words section_order_;
  std::string image_name_;
  Words inherited_;
};

}  // namespace lenstile

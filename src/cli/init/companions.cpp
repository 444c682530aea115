#include "cli/init/companions.hpp"

#include <algorithm>
#include <set>

namespace lenstile {
namespace {

using WordSet = std::set<std::string>;

bool has_digit(const std::string& word) {
  return word.find_first_of("0123456789") != std::string::npos;
}

bool is_band(const std::string& word) {
  static const Words names = split("u g r i z y j h k ks vis nuv fuv");
  return std::ranges::count(names, word) > 0 ||
         (word.size() >= 5 && word.size() <= 7 && word[0] == 'f' && to_number(word.substr(1, 3)));
}

WordSet words_in(const std::string& name) {
  Words words = split(lower(name), "._- ");
  // After its tile's number, each of Euclid's files has a hash of its own, its time of writing in
  // two words, and a release in two.
  const auto tile =
      std::ranges::find_if(words, [](const std::string& word) { return word.starts_with("tile"); });
  if (words.end() - tile > 5 && tile[2].size() == 15 && tile[2][8] == 't' &&
      tile[3].ends_with('z')) {
    words.erase(tile + 1, tile + 6);
  }
  return {words.begin(), words.end()};
}

WordSet with_filters(WordSet words, const Cube& cube) {
  for (const char* key : {"FILTER", "FILTER1", "FILTER2", "PUPIL"}) {
    const std::string value = cube.header.word(key).value_or(cube.primary.word(key).value_or(""));
    std::ranges::copy_if(words_in(value), std::inserter(words, words.end()), is_band);
  }
  return words;
}

/// Whether each has a word of this kind that the other lacks.
bool clash(const WordSet& a, const WordSet& b, bool (*is_of_kind)(const std::string&)) {
  const auto has_own = [&](const WordSet& one, const WordSet& other) {
    return std::ranges::any_of(
        one, [&](auto& word) { return is_of_kind(word) && !other.contains(word); });
  };
  return has_own(a, b) && has_own(b, a);
}

bool is_serial(const std::string& word) {
  return has_digit(word) && !is_band(word) && word != "i2d";
}

std::optional<Companion> companion_in(const fs::path& path, const WordSet& own, Size size) {
  WordSet words = words_in(path.filename().string());
  Companion found{path, Role::science, words.contains("exclude")};
  Words added;
  // A file called a mask may mark the good pixels or the bad.
  std::ranges::copy_if(words, std::back_inserter(added), [&](const std::string& word) {
    return !own.contains(word) && word != "mask" && word != "msk";
  });
  found.role = role_of_words(added).value_or(Role::science);
  found.role = found.excludes ? Role::flags : found.role;
  std::error_code ignored;
  if (found.role == Role::science || found.role == Role::other ||
      !fs::is_regular_file(path, ignored) || !is_fits(path)) {
    return std::nullopt;
  }
  try {
    const Cube cube = open_fits(path);
    words = with_filters(std::move(words), cube);
    found.is_foreign = clash(own, words, is_band) || clash(own, words, is_serial) ||
                       (found.role != Role::psf && cube.size != size);
  } catch (const InputError&) {
    found.is_foreign = true;
  }
  found.likeness = std::ranges::count_if(words, [&](auto& word) { return own.contains(word); });
  // A tile comes with two sheets of the same PSF, and either will do.
  found.likeness += words.contains("euc") && words.contains("catalog") ? 1 : 0;
  return found;
}

}  // namespace

std::vector<Companion> companions_of(const fs::path& file, const Cube& image,
                                     const std::string& band) {
  const WordSet own = with_filters(words_in(file.filename().string() + '_' + band), image);
  std::vector<Companion> found;
  for (const fs::directory_entry& entry : fs::directory_iterator(file.parent_path())) {
    if (std::optional<Companion> one = companion_in(entry.path(), own, image.size)) {
      found.push_back(std::move(*one));
    }
  }
  std::ranges::sort(found, {}, [](const Companion& one) {
    return std::tuple(one.is_foreign, -one.likeness, one.role, one.file);
  });
  return found;
}

}  // namespace lenstile

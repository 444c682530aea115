#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

/// The one place where text files are decoded, and the words in them are read.
namespace lenstile {

namespace fs = std::filesystem;
using Words = std::vector<std::string>;

/// Refuses a path that is missing, a directory or unreadable.
void require_file(const fs::path& path);

/// The lines of a file as UTF-8, whatever its byte-order mark and line ends.
Words read_lines(const fs::path& path, std::size_t most_bytes);
Words decode_lines(std::string bytes, const std::string& name);

/// Without the white space at its ends, no-break and zero-width spaces included.
std::string trimmed(std::string_view word);
std::string lower(std::string word);
std::string replaced(std::string word, std::string_view from, std::string_view to);
/// The non-empty pieces between any of the separators.
Words split(std::string_view line, std::string_view separators = " \t");
std::string joined(const Words& words, std::string_view separator);

/// Empty unless the whole word is a finite number.
std::optional<double> to_number(std::string_view word);
/// The shortest text that reads back as the same number.
std::string exact(double number);
void append_exact(std::string& line, double number);
/// The option with the fewest edits from `word`.
std::string nearest(const std::string& word, const Words& options);

}  // namespace lenstile

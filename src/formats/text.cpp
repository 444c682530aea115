#include "lenstile/io/text.hpp"

#include <unicode/ucnv.h>
#include <unicode/unistr.h>

#include <array>
#include <charconv>
#include <cmath>
#include <cstring>
#include <fstream>
#include <numeric>
#include <utility>

#include "lenstile/core/error.hpp"
#include "parallel/shared_reads.hpp"

namespace lenstile {
namespace {

using namespace std::string_view_literals;

std::size_t edit_distance(const std::string& a, const std::string& b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      diagonal = std::exchange(
          row[j], std::min({row[j] + 1, row[j - 1] + 1, diagonal + (letter == b[j - 1] ? 0 : 1)}));
    }
  }
  return row.back();
}

std::string bytes_of(const fs::path& path, std::size_t most_bytes) {
  require_file(path);
  std::ifstream file(path, std::ios::binary);
  std::string bytes;
  for (std::array<char, 1 << 16> chunk{}; file.read(chunk.data(), chunk.size()).gcount() > 0;) {
    bytes.append(chunk.data(), file.gcount());
    if (bytes.size() > most_bytes) {
      refuse(path.string(), ": it is larger than the limit of ", most_bytes >> 20,
             " MiB for this kind of file");
    }
  }
  return bytes;
}

}  // namespace

void require_file(const fs::path& path) {
  std::error_code ignored;
  if (fs::is_directory(path, ignored)) {
    refuse(path.string(), ": it is a directory, not a file");
  }
  if (!std::ifstream(path)) {
    refuse(path.string(), ": cannot open it: ", std::strerror(errno));
  }
}

Words read_lines(const fs::path& path, std::size_t most_bytes) {
  return decode_lines(shared_read([&] { return bytes_of(path, most_bytes); }), path.string());
}

Words decode_lines(std::string bytes, const std::string& name) {
  // Text with no byte-order mark is left as it is, since a file's name may be any bytes.
  const auto size = static_cast<std::int32_t>(bytes.size());
  UErrorCode status = U_ZERO_ERROR;
  if (const char* encoding = ucnv_detectUnicodeSignature(bytes.data(), size, nullptr, &status)) {
    icu::UnicodeString(std::exchange(bytes, {}).data(), size, encoding).toUTF8String(bytes);
  }
  if (bytes.find('\0') != std::string::npos) {
    refuse(name, ": it is not a text file, or is UTF-16 with no byte-order mark; save it as UTF-8");
  }
  if (bytes.ends_with('\x1A')) {
    bytes.pop_back();
  }  // DOS's end of file
  Words lines(1);
  for (const char letter : replaced(replaced(std::move(bytes), "\xEF\xBB\xBF", ""), "\r\n", "\n")) {
    if (letter == '\n' || letter == '\r') {
      lines.emplace_back();
    } else {
      lines.back() += letter;
    }
  }
  return lines;
}

std::string trimmed(std::string_view word) {
  constexpr std::array blanks{" "sv, "\t"sv, "\f"sv, "\v"sv, "\xC2\xA0"sv, "\xE2\x80\x8B"sv};
  for (std::size_t before = 0; std::exchange(before, word.size()) != word.size();) {
    for (const std::string_view blank : blanks) {
      if (word.starts_with(blank)) {
        word.remove_prefix(blank.size());
      }
      if (word.ends_with(blank)) {
        word.remove_suffix(blank.size());
      }
    }
  }
  return std::string(word);
}

std::string lower(std::string word) {
  for (char& letter : word) {
    letter = letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
  }
  return word;
}

std::string replaced(std::string word, std::string_view from, std::string_view to) {
  std::string result;
  std::size_t start = 0;
  for (std::size_t at = word.find(from); at != std::string::npos; at = word.find(from, start)) {
    result.append(word, start, at - start).append(to);
    start = at + from.size();
  }
  return start == 0 ? std::move(word) : result.append(word, start);
}

Words split(std::string_view line, std::string_view separators) {
  const std::string plain = replaced(std::string(line), "\xC2\xA0", " ");
  Words words;
  for (std::size_t start = 0, end = 0; start < plain.size(); start = end + 1) {
    end = std::min(plain.find_first_of(separators, start), plain.size());
    if (std::string word = trimmed(std::string_view(plain).substr(start, end - start));
        !word.empty()) {
      words.push_back(std::move(word));
    }
  }
  return words;
}

std::string joined(const Words& words, std::string_view separator) {
  std::string line;
  for (const std::string& word : words) {
    line.append(&word == words.data() ? "" : separator).append(word);
  }
  return line;
}

std::optional<double> to_number(std::string_view word) {
  const std::string plain = replaced(trimmed(word), "\xE2\x88\x92", "-");
  const char* first = plain.data() + (plain.starts_with('+') && !plain.starts_with("+-") ? 1 : 0);
  double number = 0;
  const auto [end, error] = std::from_chars(first, plain.data() + plain.size(), number);
  if (error != std::errc() || end != plain.data() + plain.size() || !std::isfinite(number)) {
    return std::nullopt;
  }
  return number;
}

void append_exact(std::string& line, double number) {
  std::array<char, 32> digits{};
  line.append(digits.data(),
              std::to_chars(digits.data(), digits.data() + digits.size(), number).ptr);
}

std::string exact(double number) {
  std::string digits;
  append_exact(digits, number);
  return digits;
}

std::string nearest(const std::string& word, const Words& options) {
  return std::ranges::min(options, {}, [start = word.substr(0, 200)](const std::string& option) {
    return edit_distance(start, option);
  });
}

}  // namespace lenstile

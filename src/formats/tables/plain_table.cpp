#include "formats/tables/plain_table.hpp"

#include <algorithm>
#include <utility>

namespace lenstile {
namespace {

/// The line with its quoted cells blanked out. A quote that is never closed stays.
std::string outside_quotes(std::string line, std::string_view separators = " \t,;") {
  bool starts_cell = true;
  for (std::size_t i = 0; i < line.size(); ++i) {
    if (line[i] != '"' || !starts_cell) {
      starts_cell =
          separators.find(line[i]) != std::string_view::npos || (starts_cell && line[i] == ' ');
      continue;
    }
    const std::size_t end = line.find('"', i + 1);
    if (end == std::string::npos) {
      break;
    }
    // A doubled quote, which stands for one, closes the cell and opens it again.
    line.replace(i, end + 1 - i, end + 1 - i, '_');
    i = end;
  }
  return line;
}

char separator_of(const std::string& line) {
  const std::string bare = outside_quotes(line);
  return bare.find(';') != std::string::npos   ? ';'
         : bare.find(',') != std::string::npos ? ','
                                               : ' ';
}

Words cells_of(const std::string& line, char separator) {
  const Words cells = split_cells(line, separator);
  return std::ranges::all_of(cells, &std::string::empty) ? Words() : cells;
}

/// A unit may follow a name in brackets, in its cell or as the next one.
std::vector<Heading> headings_of(const Words& cells) {
  std::vector<Heading> headings;
  for (const std::string& cell : cells) {
    const std::size_t open =
        cell.ends_with(')') || cell.ends_with(']') ? cell.find_first_of("([") : std::string::npos;
    if (open > 0 || headings.empty()) {
      headings.push_back({trimmed(cell.substr(0, open))});
    }
    if (open != std::string::npos) {
      headings.back().unit = cell.substr(open + 1, cell.size() - open - 2);
    }
  }
  return headings;
}

bool has_no_number(const Words& cells) {
  return std::ranges::none_of(
      cells, [](const std::string& cell) { return parse_sky(cell, "0").has_value(); });
}

void refuse_spreadsheet_errors(const std::string& line, const std::string& place) {
  // These would otherwise pass for comments, and their rows be lost.
  static const Words errors = split("#VALUE! #N/A #DIV/0! #REF! #NAME? #NUM! #NULL!");
  for (const std::string& error : errors) {
    if (line.starts_with(error)) {
      refuse(place, ": it starts with the spreadsheet error ", error);
    }
  }
}

class PlainReader {
 public:
  PlainReader(const TableLayout& layout, const TableOptions& options)
      : layout_(layout), options_(options), form_{lenstools(options.in_arcseconds), {}, {}} {}

  void read_line(const std::string& written, const std::string& place) {
    const std::string line = trimmed(written);
    refuse_spreadsheet_errors(line, place);
    const bool is_comment = line.starts_with('#');
    const std::string body =
        is_comment ? written.substr(written.find('#') + 1) : without_comment(written);
    const Words cells = cells_in(body);
    if (cells.empty() || lower(line).starts_with("sep=")) {
      return;
    }
    if (is_comment && cells.size() >= 4 && lower(cells[0]) == "reference" && to_number(cells[1])) {
      read_reference(cells, place);
      may_be_comment_ = form_.origin && !line.starts_with("#REFERENCE");
    } else if (!(rows.empty() && read_header(body, is_comment, place)) && !is_comment) {
      read_row(cells, place);
    }
  }

  /// Whether a row of a CSV file ends inside a quoted cell.
  bool goes_on(const std::string& line) const {
    if (!is_csv() || trimmed(line).starts_with('#')) {
      return false;
    }
    const std::string bare = outside_quotes(line, {&separator_, 1});
    return std::ranges::any_of(split(bare, std::string(1, separator_)), [](const auto& cell) {
      // What follows a doubled quote is still in its cell.
      const std::size_t first = cell.find_first_not_of(" _");
      return first != std::string::npos && cell[first] == '"';
    });
  }

  std::vector<TableRow> rows;

 private:
  /// A line that may have been meant as a header, but lacks something.
  struct Attempt {
    Columns columns;
    bool is_comment;
    std::string place;
  };

  bool is_csv() const { return separator_ == ',' || separator_ == ';'; }

  bool fills_header(const std::string& line, char separator) const {
    return split_cells(line, separator).size() == form_.columns->headings.size();
  }

  /// A spreadsheet's #N/A is a cell, and so is a # without which the row would lack cells.
  std::string without_comment(const std::string& line) const {
    std::string before = line.substr(0, outside_quotes(replaced(line, "#N/A", "_N/A")).find('#'));
    const bool is_cut =
        separator_ != ' ' && fills_header(line, separator_) && !fills_header(before, separator_);
    return is_cut ? line : before;
  }

  std::shared_ptr<const Columns> lenstools(bool in_arcseconds) const {
    const Words names =
        split((in_arcseconds ? "id x y " : "id ra dec ") + layout_.lenstool_columns);
    return std::make_shared<const Columns>(columns_of(headings_of(names), layout_, {}));
  }

  /// By the header's separator, unless the rows plainly have another.
  Words cells_in(const std::string& body) const {
    const char own = separator_of(body);
    if (is_csv() && split_cells(body, separator_).size() > 2) {
      return cells_of(body, separator_);
    }
    for (const char separator : {separator_ == '\t' ? '\t' : own, own, ' '}) {
      if (form_.has_header && fills_header(body, separator)) {
        return cells_of(body, separator);
      }
    }
    return cells_of(body, own);
  }

  void read_reference(const Words& cells, const std::string& place) {
    const bool from_sky = cells[1] == "1" || cells[1] == "3";
    const std::optional<SkyPoint> origin = from_sky ? parse_sky(cells[2], cells[3]) : std::nullopt;
    if (from_sky && !origin) {
      refuse(place, ": '", cells[2], " ", cells[3], "' is not an RA and Dec");
    }
    const TableRow before =
        std::exchange(form_, {lenstools(cells[1] != "0"), {}, {}, false, origin});
    if (before.has_header && !options_.key.empty()) {
      adopt(*before.columns, true);
    }
  }

  /// A comment that labels Lenstool's offsets calls them RA and Dec.
  void adopt(Columns columns, bool is_comment) {
    if (is_comment && form_.origin && !columns.has("x") && columns.has("ra") &&
        columns.has("dec")) {
      if (options_.key.empty()) {
        return;
      }
      for (const auto& [from, to] : {std::pair{"ra", "x"}, {"dec", "y"}}) {
        columns.places[to] = columns.places.at(from);
        columns.headings[columns.places.at(to)].unit.clear();
        columns.places.erase(from);
      }
    }
    const std::optional<SkyPoint> origin = columns.has("x") ? form_.origin : std::nullopt;
    form_ = {std::make_shared<const Columns>(std::move(columns)), {}, {}, true, origin};
  }

  /// A name may hold the mark that is not the separator.
  static char separator_of_header(const std::string& body) {
    const std::string bare = outside_quotes(body);
    return std::ranges::count(bare, ',') > std::ranges::count(bare, ';') ? ',' : separator_of(body);
  }

  /// Whether the line is part of the header.
  bool read_header(const std::string& body, bool is_comment, const std::string& place) {
    const Words by_tabs = split_cells(body, '\t');
    const bool is_tabbed =
        by_tabs.size() > 2 && std::count(by_tabs.begin() + 1, by_tabs.end(), "") == 0;
    const char separator = is_tabbed ? '\t' : separator_of_header(body);
    const Words cells = cells_of(body, separator);
    if (cells.size() > limits::columns) {
      refuse(place, ": it has more columns than the limit of ", limits::columns);
    }
    Columns columns = columns_of(headings_of(cells), layout_, options_);
    if (is_tabbed && (!columns.flaw.empty() || (is_comment && cells.front().empty()))) {
      return read_header(replaced(body, "\t", " "), is_comment, place);
    }
    if (columns.flaw.empty()) {
      separator_ = separator;
      is_header_a_comment_ = is_comment;
      adopt(std::move(columns), is_comment);
      return true;
    }
    if (!form_.has_header && has_no_number(cells)) {
      attempts_.push_back({std::move(columns), is_comment, place});
      return true;
    }
    return form_.has_header && !is_comment && read_units(cells_in(body));
  }

  /// VizieR puts a line of units and one of dashes under the names.
  bool read_units(const Words& cells) {
    if (joined(cells, "").find_first_not_of('-') == std::string::npos) {
      return true;
    }
    Columns columns = *form_.columns;
    if (cells.size() != columns.headings.size() || !has_no_number(cells) ||
        std::ranges::count(cells, "deg") + std::ranges::count(cells, "h:m:s") == 0) {
      return false;
    }
    for (std::size_t i = 0; i < cells.size(); ++i) {
      columns.headings[i].unit = cells[i];
    }
    form_.columns = std::make_shared<const Columns>(std::move(columns));
    return true;
  }

  void refuse_attempts(std::size_t width) const {
    for (const auto& [columns, is_comment, place] : attempts_) {
      const std::size_t known = columns.places.size();
      const bool is_header = (known >= 2 && columns.headings.size() == width) ||
                             (known >= 3 && 2 * known >= columns.headings.size());
      if (is_comment ? is_header && !options_.key.empty()
                     : is_header || columns.headings.size() == width) {
        refuse(place, ": ", columns.flaw);
      }
    }
    if (!options_.chosen.empty()) {
      refuse(options_.key, ": the table has no header with those names");
    }
  }

  void read_row(const Words& cells, const std::string& place) {
    if (rows.empty() && !form_.has_header) {
      refuse_attempts(cells.size());
    }
    // To Lenstool "# REFERENCE", with a space, is a comment; the first row shows what was meant.
    if (std::exchange(may_be_comment_, false) && !form_.has_header && form_.origin &&
        cells.size() > 2) {
      const std::optional<SkyPoint> sky = parse_sky(cells[1], cells[2]);
      if (sky && separation(*sky, *form_.origin) < widest_field) {
        form_ = {lenstools(false), {}, {}};
      }
    }
    // A separator in a name that is not quoted would move the columns after it.
    if (const std::size_t width = form_.columns->headings.size();
        is_csv() && form_.has_header && !is_header_a_comment_ && cells.size() > width &&
        !joined(Words(cells.begin() + static_cast<std::ptrdiff_t>(width), cells.end()), "")
             .empty()) {
      refuse(place, ": it has ", cells.size(), " values, and the header names ", width,
             " columns; put quotes round a cell that holds '", separator_, "'");
    }
    if (rows.size() >= options_.most_rows) {
      refuse(place, ": the file has more rows than the limit of ", options_.most_rows);
    }
    rows.push_back({form_.columns, cells, place, form_.has_header, form_.origin});
  }

  const TableLayout& layout_;
  const TableOptions& options_;
  TableRow form_;
  /// The header's.
  char separator_ = ' ';
  bool is_header_a_comment_ = false;
  bool may_be_comment_ = false;
  std::vector<Attempt> attempts_;
};

}  // namespace

std::vector<TableRow> parse_plain_table(const Words& lines, const std::string& name,
                                        const TableLayout& layout, const TableOptions& options) {
  PlainReader reader(layout, options);
  for (std::size_t number = 1; number <= lines.size(); ++number) {
    constexpr int most_breaks = 100;
    const std::string place = text(name, ':', number);
    std::string line = lines[number - 1];
    for (int breaks = 0; reader.goes_on(line); ++breaks) {
      if (number == lines.size() || breaks == most_breaks) {
        refuse(place, ": a quote is opened here, and not closed");
      }
      line += ' ' + lines[number++];
    }
    reader.read_line(line, place);
  }
  return std::move(reader.rows);
}

}  // namespace lenstile

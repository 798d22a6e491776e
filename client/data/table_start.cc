// The header is the first row, under any delimiter, in which the needed columns are found.
#include <algorithm>

#include "absl/strings/str_cat.h"
#include "client/data/decode.h"
#include "client/data/layout.h"
#include "client/data/number.h"

namespace rampart::data {
namespace {

constexpr std::size_t kMostRowsAboveHeader = 50;
constexpr std::size_t kMostColumns = 4096;

struct HeaderCandidate {
  Cells cells;
  char delimiter = ',';
  // Just after the row.
  RowReader reader;
  std::ptrdiff_t names = 0;
};

bool IsFilled(std::string_view cell) { return !cell.empty(); }

// By row, and within a row the delimiter that gives most names first.
std::vector<HeaderCandidate> ListHeaderCandidates(std::string_view text,
                                                  const ReadOptions& options) {
  std::vector<HeaderCandidate> candidates;
  for (const char delimiter : options.delimiter ? std::string(1, *options.delimiter) : ",;\t|") {
    RowReader reader(text, delimiter, 1);
    Cells cells;
    for (std::size_t rows = 0;
         rows <= kMostRowsAboveHeader && !reader.done() && reader.Next(cells).ok();) {
      if (std::none_of(cells.begin(), cells.end(), IsFilled)) continue;
      ++rows;
      if (cells.size() < 2 || cells.size() > kMostColumns) continue;
      const auto names = std::count_if(cells.begin(), cells.end(), [](std::string_view cell) {
        return !cell.empty() && !ReadNumber(cell);
      });
      candidates.push_back({cells, delimiter, reader, names});
    }
  }
  std::stable_sort(candidates.begin(), candidates.end(), [](const auto& left, const auto& right) {
    return std::pair(left.reader.row(), -left.names) < std::pair(right.reader.row(), -right.names);
  });
  return candidates;
}

TableStart StartBelow(const HeaderCandidate& header, Layout layout, const ReadOptions& options) {
  layout.delimiter = header.delimiter;
  const auto last_named = std::find_if(header.cells.rbegin(), header.cells.rend(), IsFilled);
  layout.fewest_cells = header.cells.rend() - last_named;
  layout.most_cells = header.cells.size();
  RowReader below = header.reader;
  for (Cells cells; !below.done() && below.Next(cells).ok();) {
    if (std::none_of(cells.begin(), cells.end(), IsFilled)) continue;
    layout.most_cells = std::max(layout.most_cells, cells.size());
    break;
  }
  if (options.encoding.empty() && !std::all_of(header.cells.begin(), header.cells.end(), IsUtf8)) {
    layout.notes.emplace_back(
        "the header is not UTF-8 and was read as Windows-1252; --encoding names another code page");
  }
  return {std::move(layout), header.reader.offset(), header.reader.next_row()};
}

}  // namespace

absl::StatusOr<TableStart> FindTable(std::string_view text, const ReadOptions& options) {
  if (text.find_first_not_of(" \t\n") == std::string_view::npos) {
    return absl::InvalidArgumentError("the file is empty");
  }
  text = text.substr(0, text.rfind('\n') + 1);
  absl::Status failure = absl::InvalidArgumentError(
      "no header was found: the file must be text with a row of column names, split by commas, "
      "semicolons, tabs, bars or the --delimiter given, and with every quote closed");
  std::ptrdiff_t most_names = -1;
  const std::vector<HeaderCandidate> candidates = ListHeaderCandidates(text, options);
  for (const HeaderCandidate& candidate : candidates) {
    absl::StatusOr<Layout> layout = ResolveLayout(Header(candidate.cells), options);
    if (layout.ok()) return StartBelow(candidate, *std::move(layout), options);
    // The row with most names is the likeliest header, so its problem is the one to report.
    if (candidate.names <= most_names) continue;
    most_names = candidate.names;
    failure = absl::InvalidArgumentError(
        absl::StrCat("row ", candidate.reader.row(), ": ", layout.status().message()));
  }
  return failure;
}

}  // namespace rampart::data

#include "client/data/csv.h"

#include <algorithm>

#include "absl/strings/str_cat.h"

namespace rampart::data {
namespace {

constexpr std::size_t kNowhere = std::string_view::npos;

// Fixed-width exports pad with zero bytes.
bool IsPadding(char c, char delimiter) {
  return c <= ' ' && (c == ' ' || c == '\t' || c == '\0') && c != delimiter;
}

std::size_t ClosingQuote(std::string_view text, std::size_t opening) {
  std::size_t at = text.find('"', opening + 1);
  while (at != kNowhere && at + 1 < text.size() && text[at + 1] == '"') at = text.find('"', at + 2);
  return at;
}

bool StartsCell(std::string_view text, std::size_t at, char delimiter) {
  while (at > 0 && IsPadding(text[at - 1], delimiter)) --at;
  return at == 0 || text[at - 1] == delimiter || text[at - 1] == '\n';
}

}  // namespace

inline std::size_t RowReader::ReadPlain(std::size_t begin, std::size_t at, Cells& cells) const {
  const char* const text = text_.data();
  const char delimiter = delimiter_;
  while (text[at] != delimiter && text[at] != '\n') ++at;
  std::size_t end = at;
  while (end > begin && IsPadding(text[end - 1], delimiter)) --end;
  cells.emplace_back(text + begin, end - begin);
  return at;
}

absl::Status RowReader::Next(Cells& cells) {
  cells.clear();
  row_ = next_row_++;
  std::size_t at = offset_;
  do {
    while (IsPadding(text_[at], delimiter_)) ++at;
    if (text_[at] != '"') {
      at = ReadPlain(at, at, cells);
    } else if (absl::Status status = ReadQuoted(at, cells); !status.ok()) {
      return status;
    }
  } while (text_[at++] != '\n');
  offset_ = at;
  return absl::OkStatus();
}

absl::Status RowReader::ReadQuoted(std::size_t& at, Cells& cells) {
  const auto left_open = [&] {
    return absl::InvalidArgumentError(absl::StrCat("row ", row_, ", column ", cells.size() + 1,
                                                   ": a quote opens here and is not closed"));
  };
  const std::size_t opening = at;
  const std::size_t closing = ClosingQuote(text_, opening);
  if (closing == kNowhere) return left_open();
  std::string_view cell = text_.substr(opening + 1, closing - opening - 1);
  const std::int64_t lines = std::count(cell.begin(), cell.end(), '\n');
  at = closing + 1;
  while (IsPadding(text_[at], delimiter_)) ++at;

  if (text_[at] != delimiter_ && text_[at] != '\n') {
    // Text such as `"Best" offer`. Over several lines, it is two stray quotes with rows between.
    if (lines > 0) return left_open();
    at = ReadPlain(opening, at, cells);
    return absl::OkStatus();
  }
  next_row_ += lines;
  const auto blank = [](char c) { return c == '\n' || IsPadding(c, '\n'); };
  while (!cell.empty() && blank(cell.front())) cell.remove_prefix(1);
  while (!cell.empty() && blank(cell.back())) cell.remove_suffix(1);
  cells.push_back(cell);
  return absl::OkStatus();
}

std::size_t WholeRowsLength(std::string_view text, char delimiter) {
  std::size_t length = 0;
  for (std::size_t at = 0;;) {
    const std::size_t quote = text.find('"', at);
    const std::size_t line_end = text.substr(at, quote - at).rfind('\n');
    if (line_end != kNowhere) length = at + line_end + 1;
    if (quote == kNowhere) return length;
    const std::size_t last = StartsCell(text, quote, delimiter) ? ClosingQuote(text, quote) : quote;
    if (last == kNowhere) return length;
    at = last + 1;
  }
}

std::int64_t CountLines(std::string_view text) {
  // A loop of fixed length over bytes is one that compilers vectorize at -O2.
  constexpr std::size_t kStride = 128;
  std::int64_t lines = 0;
  for (; text.size() >= kStride; text.remove_prefix(kStride)) {
    unsigned char found = 0;
    for (std::size_t i = 0; i < kStride; ++i) {
      found = static_cast<unsigned char>(found + (text[i] == '\n' ? 1 : 0));
    }
    lines += found;
  }
  return lines + std::count(text.begin(), text.end(), '\n');
}

}  // namespace rampart::data

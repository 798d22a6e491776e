#include "client/data/csv.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <utility>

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

absl::Status LeftOpen(std::int64_t row, std::size_t column) {
  return absl::InvalidArgumentError(
      absl::StrCat("row ", row, ", column ", column + 1, ": a quote opens here and is not closed"));
}

// Where the cell that includes `at` ends. Every byte of a file passes here, so it looks at
// eight bytes at once: subtracting 1 from each borrows first at the lowest byte that is zero.
inline const char* CellEnd(const char* at, const char* end, char delimiter) {
  constexpr std::uint64_t kOnes = 0x0101010101010101;
  const std::uint64_t delimiters = kOnes * static_cast<unsigned char>(delimiter);
  for (; std::endian::native == std::endian::little && end - at >= 8; at += 8) {
    std::uint64_t bytes = 0;
    std::memcpy(&bytes, at, sizeof bytes);
    const std::uint64_t one = bytes ^ delimiters;
    const std::uint64_t other = bytes ^ (kOnes * '\n');
    const std::uint64_t found =
        (((one - kOnes) & ~one) | ((other - kOnes) & ~other)) & (kOnes << 7);
    if (found != 0) return at + std::countr_zero(found) / 8;
  }
  while (*at != delimiter && *at != '\n') ++at;
  return at;
}

inline std::string_view Unpadded(const char* begin, const char* end, char delimiter) {
  while (end > begin && IsPadding(end[-1], delimiter)) --end;
  return {begin, end};
}

}  // namespace

absl::Status RowReader::Next(Cells& cells) {
  row_ = next_row_++;
  const char delimiter = delimiter_;
  const char* const end = text_.data() + text_.size();
  const char* at = text_.data() + offset_;
  // Rows are nearly always as wide as the one before, so the cells are overwritten in place.
  std::size_t column = 0;
  do {
    if (column == cells.size()) cells.emplace_back();
    while (IsPadding(*at, delimiter)) ++at;
    if (*at != '"') {
      const char* const begin = std::exchange(at, CellEnd(at, end, delimiter));
      cells[column] = Unpadded(begin, at, delimiter);
    } else if (const auto stop = ReadQuoted(at - text_.data(), cells[column])) {
      at = text_.data() + *stop;
    } else {
      return LeftOpen(row_, column);
    }
    ++column;
  } while (*at++ != '\n');
  cells.resize(column);
  offset_ = at - text_.data();
  return absl::OkStatus();
}

std::optional<std::size_t> RowReader::ReadQuoted(std::size_t opening, std::string_view& cell) {
  const std::size_t closing = ClosingQuote(text_, opening);
  if (closing == kNowhere) return std::nullopt;
  cell = text_.substr(opening + 1, closing - opening - 1);
  const std::int64_t lines = std::count(cell.begin(), cell.end(), '\n');
  std::size_t at = closing + 1;
  while (IsPadding(text_[at], delimiter_)) ++at;

  if (text_[at] != delimiter_ && text_[at] != '\n') {
    // Text such as `"Best" offer`. Over several lines, it is two stray quotes with rows between.
    if (lines > 0) return std::nullopt;
    const char* const stop = CellEnd(&text_[at], text_.data() + text_.size(), delimiter_);
    cell = Unpadded(&text_[opening], stop, delimiter_);
    return stop - text_.data();
  }
  next_row_ += lines;
  const auto blank = [](char c) { return c == '\n' || IsPadding(c, '\n'); };
  while (!cell.empty() && blank(cell.front())) cell.remove_prefix(1);
  while (!cell.empty() && blank(cell.back())) cell.remove_suffix(1);
  return at;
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

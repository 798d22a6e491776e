#include "client/data/header.h"

#include "absl/strings/str_cat.h"
#include "client/data/words.h"
#include "core/base/text.h"

namespace rampart::data {

Header::Header(const Cells& cells) {
  for (const std::string_view cell : cells) {
    names_.push_back(CellText(cell));
    keys_.push_back(Letters(BareName(names_.size() - 1)));
  }
}

std::string_view Header::BareName(std::size_t column) const {
  const std::string_view name = names_[column];
  // The space sets a unit apart from the argument in "sum(revenue)".
  const std::size_t unit = name.ends_with(']')   ? name.rfind('[')
                           : name.ends_with(')') ? name.rfind(" (")
                                                 : 0;
  if (unit == 0 || unit == std::string_view::npos) return name;
  return name.substr(0, name.find_last_not_of(' ', unit - 1) + 1);
}

std::vector<std::size_t> Header::Matches(std::string_view name) const {
  const std::string folded = Fold(name);
  const std::string letters = Letters(name);
  std::array<std::vector<std::size_t>, 4> by_closeness;
  for (std::size_t column = 0; column < size(); ++column) {
    if (names_[column] == name) by_closeness[0].push_back(column);
    if (Fold(names_[column]) == folded) by_closeness[1].push_back(column);
    if (letters.empty()) continue;
    if (Letters(names_[column]) == letters) by_closeness[2].push_back(column);
    if (keys_[column] == letters) by_closeness[3].push_back(column);
  }
  for (const std::vector<std::size_t>& columns : by_closeness) {
    if (!columns.empty()) return columns;
  }
  return {};
}

absl::StatusOr<std::size_t> Header::Find(std::string_view name, std::string_view flag) const {
  const std::vector<std::size_t> matches = Matches(name);
  if (matches.size() == 1) return matches.front();
  const std::string wanted = absl::StrCat(Quote(name), " (", ToAbsl(flag), ")");
  return absl::InvalidArgumentError(
      matches.empty() ? absl::StrCat("no column is named ", wanted, "; the columns are ", List())
                      : absl::StrCat("several columns fit ", wanted, ": ", List(matches)));
}

std::vector<std::size_t> Header::WithKey(std::string_view keys) const {
  std::vector<std::size_t> columns;
  for (std::size_t column = 0; column < size(); ++column) {
    if (IsOneOf(keys_[column], keys)) columns.push_back(column);
  }
  return columns;
}

std::string Header::List() const { return ShownList(names_); }

std::string Header::List(const std::vector<std::size_t>& columns) const {
  std::vector<std::string> names;
  names.reserve(columns.size());
  for (const std::size_t column : columns) names.push_back(names_[column]);
  return ShownList(names);
}

std::string Header::Place(std::int64_t row, std::size_t column) const {
  return absl::StrCat("row ", row, ", column ", Quote(names_[column]));
}

absl::Status Header::Problem(std::int64_t row, std::size_t column, const std::string& cause) const {
  return absl::InvalidArgumentError(absl::StrCat(Place(row, column), ": ", cause));
}

}  // namespace rampart::data

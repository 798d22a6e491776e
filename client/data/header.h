// The row that names the columns.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "client/data/csv.h"

namespace rampart::data {

// An index into a row's cells, if the file has such a column.
using Column = std::optional<std::size_t>;

// Immutable.
class Header {
 public:
  Header() = default;
  explicit Header(const Cells& cells);

  std::size_t size() const { return names_.size(); }
  const std::string& name(std::size_t column) const { return names_[column]; }
  // A name without its unit: "Spend" for "Spend [USD]".
  std::string_view BareName(std::size_t column) const;
  // The Letters of the bare name.
  const std::string& key(std::size_t column) const { return keys_[column]; }

  // The columns that fit `name` best: exactly, or but for case, punctuation or a unit.
  std::vector<std::size_t> Matches(std::string_view name) const;
  // The one that does. `flag` is the option that named it.
  absl::StatusOr<std::size_t> Find(std::string_view name, std::string_view flag) const;
  // The columns whose key is among the space-separated `keys`.
  std::vector<std::size_t> WithKey(std::string_view keys) const;

  // For messages.
  std::string List() const;
  std::string List(const std::vector<std::size_t>& columns) const;
  // `row 5, column "revenue"`.
  std::string Place(std::int64_t row, std::size_t column) const;
  absl::Status Problem(std::int64_t row, std::size_t column, const std::string& cause) const;

 private:
  std::vector<std::string> names_;
  std::vector<std::string> keys_;
};

}  // namespace rampart::data

// Some cells can be read in two ways: 1,234 or 01/02/2024. A file is read only once, so both
// readings are carried along, and the cells that allow just one decide in the end.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <string>
#include <string_view>

namespace rampart::data {

// For a number, its value with a decimal point and with a decimal comma. For a date, with the
// month first and with the day first.
using Readings = std::array<double, 2>;
inline constexpr double kImpossible = std::numeric_limits<double>::infinity();

// The first cell of some kind.
struct Sighting {
  std::int64_t row = 0;
  std::string text;

  bool seen() const { return row != 0; }
  void See(std::int64_t at, std::string_view cell) {
    if (seen()) return;
    row = at;
    text = cell;
  }
  void Merge(const Sighting& other) {
    if (other.seen() && (!seen() || other.row < row)) *this = other;
  }
};

// What a cell is besides its value. A column must not mix these.
enum Form : std::size_t {
  kPlain,
  kPercent,
  kDollars,
  kEuros,
  kPounds,
  kYen,
  kDate,
  kDateWithShortYear,
  kDateWithoutYear,
  kForms,
};

struct Value {
  Readings readings = {0, 0};
  Form form = kPlain;
};

// What the cells of one column showed.
struct Evidence {
  // Cells that allow only the first reading, or only the second.
  std::array<Sighting, 2> only;
  Sighting ambiguous;
  std::array<Sighting, kForms> forms;

  void See(const Value& value, std::int64_t row, std::string_view cell) {
    const auto [first, second] = value.readings;
    if (first != second) {
      (second == kImpossible ? only[0] : first == kImpossible ? only[1] : ambiguous).See(row, cell);
    }
    // Zero is zero in any unit.
    if (first != 0 || value.form >= kDate) forms[value.form].See(row, cell);
  }

  void Merge(const Evidence& other) {
    for (std::size_t i = 0; i < only.size(); ++i) only[i].Merge(other.only[i]);
    for (std::size_t i = 0; i < forms.size(); ++i) forms[i].Merge(other.forms[i]);
    ambiguous.Merge(other.ambiguous);
  }

  bool HasDates() const {
    return forms[kDate].seen() || forms[kDateWithShortYear].seen() ||
           forms[kDateWithoutYear].seen();
  }
};

}  // namespace rampart::data

// Checks on one input each. A failure is INVALID_ARGUMENT: "FIELD: must be RULE, but is VALUE".
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace rampart {

// The path of an input, put into words only when a check fails. It borrows its parent and names.
class Field {
 public:
  // NOLINTNEXTLINE(google-explicit-constructor): a top-level field is just its name.
  Field(const char* name) : name_(name) {}

  Field operator/(const char* child) const { return {this, child, {}, kNoIndex}; }
  Field operator[](std::size_t index) const { return {this, nullptr, {}, index}; }
  Field Named(std::string_view key) const { return {this, nullptr, key, kNoIndex}; }

  // Such as metrics["revenue"].stage_budgets[2].
  std::string Path() const;

  absl::Status Invalid(std::string_view problem) const;

 private:
  static constexpr std::size_t kNoIndex = static_cast<std::size_t>(-1);

  Field(const Field* parent, const char* name, std::string_view key, std::size_t index)
      : parent_(parent), name_(name), key_(key), index_(index) {}

  const Field* parent_ = nullptr;
  const char* name_ = nullptr;
  std::string_view key_;
  std::size_t index_ = kNoIndex;
};

// Write `holds` so that NaN makes it false.
absl::Status Require(bool holds, const Field& field, std::string_view rule, double value);

// Both ends are allowed.
absl::Status RequireBetween(const Field& field, double value, double lowest, double highest);

// In [0, 1).
absl::Status RequireBelowOne(const Field& field, double value);

absl::Status RequireAtMostEntries(const Field& field, std::size_t size, std::size_t most);

}  // namespace rampart

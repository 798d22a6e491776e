#include "client/cli/values.h"

#include <array>
#include <charconv>
#include <cmath>
#include <limits>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "client/data/decode.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"

namespace rampart::cli {
namespace {

absl::Status NotA(std::string_view text, absl::string_view expected) {
  return absl::InvalidArgumentError(absl::StrCat(Quote(text), " is not ", expected));
}

template <typename Integer>
absl::Status ParseInteger(std::string_view text, Integer& target) {
  if (absl::SimpleAtoi(ToAbsl(text), &target)) return absl::OkStatus();
  RAMPART_ASSIGN_OR_RETURN(const double value, ParseNumber(text));
  if (value != std::floor(value)) return NotA(text, "a whole number");
  // 50.000 is fifty thousand in much of the world.
  if (ToStd(absl::StripAsciiWhitespace(ToAbsl(text))).ends_with(".000")) {
    return NotA(text, "a whole number; write no thousands separator");
  }
  if (value < static_cast<double>(std::numeric_limits<Integer>::min()) ||
      value >= static_cast<double>(std::numeric_limits<Integer>::max())) {
    return absl::InvalidArgumentError(absl::StrCat(Quote(text), " is out of range"));
  }
  target = static_cast<Integer>(value);
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<double> ParseNumber(std::string_view text) {
  double value = 0;
  if (absl::SimpleAtod(absl::StrReplaceAll(ToAbsl(text), {{"_", ""}}), &value)) {
    if (!std::isfinite(value)) return NotA(text, "a finite number");
    return value;
  }
  return NotA(text, absl::StrContains(ToAbsl(text), ',')
                        ? "a number; write a decimal point and no thousands separator"
                        : "a number");
}

absl::StatusOr<double> ParseFraction(std::string_view text) {
  absl::string_view number = absl::StripAsciiWhitespace(ToAbsl(text));
  if (!absl::ConsumeSuffix(&number, "%")) return ParseNumber(text);
  RAMPART_ASSIGN_OR_RETURN(const double percent, ParseNumber(ToStd(number)));
  // Dividing would round twice, and 0.7% would differ from 0.007 in the last bit.
  return ParseNumber(absl::StrCat(absl::StripAsciiWhitespace(number), "e-2"))
      .value_or(percent / 100);
}

absl::StatusOr<std::string> ParseText(std::string_view text) {
  if (!data::IsUtf8(text)) return NotA(text, "UTF-8 text");
  return std::string(text);
}

std::string FormatExactly(double value) {
  std::array<char, 400> text{};
  return {text.data(),
          std::to_chars(text.begin(), text.end(), value, std::chars_format::fixed).ptr};
}

absl::Status ParseInto(std::string_view text, std::string& target) {
  target = text;
  return absl::OkStatus();
}

absl::Status ParseInto(std::string_view text, bool& target) {
  return absl::SimpleAtob(ToAbsl(text), &target) ? absl::OkStatus() : NotA(text, "true or false");
}

absl::Status ParseInto(std::string_view text, double& target) {
  return Assign(ParseNumber(text), target);
}

absl::Status ParseInto(std::string_view text, int& target) { return ParseInteger(text, target); }

absl::Status ParseInto(std::string_view text, std::int64_t& target) {
  return ParseInteger(text, target);
}

absl::Status ParseInto(std::string_view text, std::uint64_t& target) {
  return ParseInteger(text, target);
}

absl::Status ParseInto(std::string_view text, absl::Duration& target) {
  if (absl::ParseDuration(ToAbsl(text), &target) && target >= absl::ZeroDuration() &&
      target != absl::InfiniteDuration()) {
    return absl::OkStatus();
  }
  return NotA(text, "a duration such as 30s, 10m or 24h");
}

absl::Status ParseInto(std::string_view text, std::vector<std::string>& target) {
  target.emplace_back(text);
  return absl::OkStatus();
}

absl::Status ParseInto(std::string_view text, std::vector<double>& target) {
  for (const absl::string_view part : absl::StrSplit(ToAbsl(text), ',')) {
    RAMPART_ASSIGN_OR_RETURN(target.emplace_back(), ParseFraction(ToStd(part)));
  }
  return absl::OkStatus();
}

absl::Status WithContext(std::string_view context, const absl::Status& status) {
  if (status.ok()) return status;
  return {status.code(), absl::StrCat(ToAbsl(context), ": ", status.message())};
}

}  // namespace rampart::cli

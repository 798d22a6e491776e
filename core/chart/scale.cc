#include "core/chart/scale.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

#include "absl/strings/str_format.h"
#include "core/base/text.h"

namespace rampart::chart {
namespace {

// Within these, no difference or quotient of two values overflows.
constexpr double kLargestPlotted = 1e100;
constexpr double kSmallestSpan = 1e-100;
// A narrower range, relative to its values, would need labels too long to show.
constexpr double kSmallestRelativeSpan = 1e-6;
constexpr double kMostSteps = 5;
constexpr double kRoundingSlack = 1e-9;

// A range with room in it, also for no data or a constant.
Interval Widened(const Extent& data, Unit unit) {
  if (data.empty()) return {0, 1};
  const auto [lower, upper] = data.range();
  const double size = std::max(std::abs(lower), std::abs(upper));
  const double span = upper - lower;
  if (span > std::max(kSmallestSpan, size * kSmallestRelativeSpan)) return {lower, upper};
  if (size <= kSmallestSpan) return {0, 1};
  const double room = unit == Unit::kWhole ? std::max(1.0, size / 1000) : size / 10;
  return {lower - room, upper + room};
}

// The smallest of 1, 2 and 5 times a power of ten that is at least `least`.
double RoundStep(double least) {
  const double power = std::pow(10.0, std::floor(std::log10(least)));
  for (const double factor : {1.0, 2.0, 5.0}) {
    if (factor * power >= least * (1 - kRoundingSlack)) return factor * power;
  }
  return 10 * power;
}

// Short, and in one notation for the whole axis, whose largest magnitude is `size`.
std::string TickLabel(double value, double size, Unit unit) {
  if (unit == Unit::kPercent) return absl::StrFormat("%.8g%%", value * 100);
  if (value == 0) return "0";
  struct Multiple {
    double factor;
    const char* suffix;
  };
  constexpr std::array<Multiple, 4> kMultiples{{{1e12, "T"}, {1e9, "B"}, {1e6, "M"}, {1e3, "k"}}};
  if (size >= 1e4 && size < 1e15) {
    for (const auto& [factor, suffix] : kMultiples) {
      if (size >= factor) return absl::StrFormat("%.8g%s", value / factor, suffix);
    }
  }
  return absl::StrFormat("%.8g", value);
}

}  // namespace

void Extent::Add(double value) {
  if (!std::isfinite(value)) return;
  value = std::clamp(value, -kLargestPlotted, kLargestPlotted);
  range_ = {std::min(range_.lower, value), std::max(range_.upper, value)};
}

void Extent::Add(const std::optional<Interval>& interval) {
  if (!interval) return;
  Add(interval->lower);
  Add(interval->upper);
}

Scale::Scale(Extent data, const Axis& axis) {
  for (const double value : axis.include) data.Add(value);
  range_ = Widened(data, axis.unit);
  const double span = range_.upper - range_.lower;
  const bool whole = axis.unit == Unit::kWhole;
  const double step = RoundStep(whole ? std::max(1.0, span / (kMostSteps + 1)) : span / kMostSteps);
  if (whole) {
    range_ = {std::floor(range_.lower), std::ceil(range_.upper)};
  } else {
    range_ = {step * std::floor(range_.lower / step + kRoundingSlack),
              step * std::ceil(range_.upper / step - kRoundingSlack)};
  }
  const double size = std::max(std::abs(range_.lower), std::abs(range_.upper));
  const auto first = static_cast<std::int64_t>(std::ceil(range_.lower / step - 1e-6));
  const auto last = static_cast<std::int64_t>(std::floor(range_.upper / step + 1e-6));
  for (std::int64_t i = first; i <= last; ++i) {
    const double value = static_cast<double>(i) * step;
    ticks_.push_back({value, TickLabel(value, size, axis.unit)});
  }
}

double Scale::Percent(double value) const {
  if (std::isnan(value)) return 0;
  return 100 * (std::clamp(value, range_.lower, range_.upper) - range_.lower) /
         (range_.upper - range_.lower);
}

std::string FormatValue(double value, Unit unit) {
  if (!std::isfinite(value)) return "none";
  value = std::clamp(value, -kLargestPlotted, kLargestPlotted);
  return unit == Unit::kPercent ? FormatPercent(value) : FormatNumber(value);
}

std::string FormatRange(Interval range, Unit unit) {
  return FormatValue(range.lower, unit) + " to " + FormatValue(range.upper, unit);
}

}  // namespace rampart::chart

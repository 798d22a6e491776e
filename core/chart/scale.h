// Where values fall along an axis, and its ticks. Internal to the charts.
#pragma once

#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "core/chart/chart.h"

namespace rampart::chart {

// The range of the finite values added so far.
class Extent {
 public:
  void Add(double value);
  void Add(const std::optional<Interval>& interval);

  bool empty() const { return range_.lower > range_.upper; }
  Interval range() const { return range_; }

 private:
  Interval range_{std::numeric_limits<double>::max(), std::numeric_limits<double>::lowest()};
};

struct Tick {
  double value = 0;
  std::string label;
};

class Scale {
 public:
  // Covers `data` and `axis.include`. The ends are ticks, unless the unit is whole numbers.
  Scale(Extent data, const Axis& axis);

  // From 0 at the low end to 100 at the high end. Other values are cut to that, and NaN is 0.
  double Percent(double value) const;

  // One to eight round values, with labels that differ.
  const std::vector<Tick>& ticks() const { return ticks_; }

 private:
  Interval range_;
  std::vector<Tick> ticks_;
};

// A value as a sentence or a tooltip shows it.
std::string FormatValue(double value, Unit unit);
std::string FormatRange(Interval range, Unit unit);

}  // namespace rampart::chart

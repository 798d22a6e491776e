// A range of values.
#pragma once

namespace rampart {

struct Interval {
  double lower = 0;
  double upper = 0;

  Interval Shifted(double offset) const { return {lower + offset, upper + offset}; }
  Interval Scaled(double factor) const {
    return factor < 0 ? Interval{upper * factor, lower * factor}
                      : Interval{lower * factor, upper * factor};
  }

  bool operator==(const Interval&) const = default;
};

}  // namespace rampart

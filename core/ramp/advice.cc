#include "core/ramp/advice.h"

#include <algorithm>
#include <limits>

namespace rampart {

double BudgetEstimate::RemainingFraction() const {
  double smallest = std::numeric_limits<double>::max();
  for (const MetricBudget& metric : metrics) {
    smallest = std::min(smallest, metric.remaining / metric.budget);
  }
  return smallest;
}

}  // namespace rampart

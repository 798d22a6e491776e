#include "tests/support/statistics.h"

#include <cmath>
#include <stdexcept>
#include <vector>

namespace rampart::test {
namespace {

constexpr double kFalseAlarmRate = 0.001;

// The smallest count whose cumulative chance reaches `chance`.
int BinomialQuantile(int runs, double rate, double chance) {
  double cumulative = 0;
  for (int count = 0; count < runs; ++count) {
    cumulative +=
        std::exp(std::lgamma(runs + 1) - std::lgamma(count + 1) - std::lgamma(runs - count + 1) +
                 count * std::log(rate) + (runs - count) * std::log1p(-rate));
    if (cumulative >= chance) return count;
  }
  return runs;
}

}  // namespace

SimulationSummary SimulateMany(const Scenario& scenario, const PolicyMaker& policy, int runs,
                               std::uint64_t seed) {
  std::vector<Trace> traces;
  for (int run = 0; run < runs; ++run) {
    absl::StatusOr<Trace> trace = Simulate(scenario, policy, Random(seed, run));
    if (!trace.ok()) throw std::runtime_error(trace.status().ToString());
    traces.push_back(*std::move(trace));
  }
  return Summarize(traces);
}

int MostPlausible(int runs, double rate) {
  return BinomialQuantile(runs, rate, 1 - kFalseAlarmRate);
}

int FewestPlausible(int runs, double rate) { return BinomialQuantile(runs, rate, kFalseAlarmRate); }

}  // namespace rampart::test

// Seeded simulations, and the bounds that their counts are held to.
#pragma once

#include <cstdint>

#include "core/sim/simulate.h"

namespace rampart::test {

// Throws if a rollout fails.
SimulationSummary SimulateMany(const Scenario& scenario, const PolicyMaker& policy, int runs,
                               std::uint64_t seed = 1);

// The most, and the fewest, of `runs` events that a true `rate` gives but for a chance of 1 in
// 1,000, from the binomial distribution.
int MostPlausible(int runs, double rate);
int FewestPlausible(int runs, double rate);

}  // namespace rampart::test

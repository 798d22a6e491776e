// Draws a scenario's stages, and knows what nobody can observe: the true gain on the treated.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "core/model/stage_data.h"
#include "core/sim/scenario.h"
#include "core/stats/random.h"

namespace rampart {

struct DrawnStage {
  StageData data;
  // For each guardrail, negative for a loss.
  std::vector<double> gains;
};

// Borrows the scenario. Not thread-safe.
class World {
 public:
  World(const Scenario& scenario, Random random);

  // `stage` counts from 1, and `treated` is at most its population.
  DrawnStage Draw(int stage, std::int64_t treated);

 private:
  // The running sum of the users' lasting traits along the queue for treatment, scaled to a
  // standard Brownian motion on [0, 1] and drawn only where it is asked for.
  using TraitPath = std::map<double, double>;

  double TraitSumAt(TraitPath& path, double position);
  void AddTraits(TraitPath& path, double deviation, MetricSample& sample);

  const Scenario& scenario_;
  Random random_;
  std::vector<TraitPath> traits_;
};

}  // namespace rampart

// The general model in the worlds that the other two are measured in.
#include <iostream>

#include "absl/strings/str_format.h"
#include "core/config/limits.h"
#include "tests/core/general/fixtures.h"
#include "tests/support/paths.h"
#include "tests/support/scenario_files.h"
#include "tests/support/statistics.h"

namespace rampart::test {
namespace {

SimulationSummary SimulateUnder(ModelKind model, Scenario scenario, int runs) {
  scenario.config.model = model;
  if (model == ModelKind::kGeneral) scenario.config.general.draws = kMinDraws;
  return SimulateMany(scenario, TreatSafeUnits(), runs);
}

TEST(GeneralModel, KeepsItsPromiseInEveryScenarioButACliff) {
  const int runs = Repeats(50);
  std::cout << "Overruns and exposure in " << runs << " rollouts: general, drift, pooled\n";
  for (const Scenario& scenario : ReadScenarios(SourceDir() / "tests/data/scenarios.jsonl")) {
    std::cout << absl::StrFormat("%-22s", scenario.name);
    for (const ModelKind model : {ModelKind::kGeneral, ModelKind::kDrift, ModelKind::kPooled}) {
      const SimulationSummary summary = SimulateUnder(model, scenario, runs);
      std::cout << absl::StrFormat(" | %5.1f%%, %.2f", 100 * summary.Rate(summary.overruns),
                                   summary.mean_exposure);
      if (model == ModelKind::kGeneral && scenario.name != "cliff") {
        EXPECT_LE(summary.overruns, MostPlausible(runs, scenario.config.risk_tolerance))
            << scenario.name;
      }
    }
    std::cout << "\n";
  }
}

}  // namespace
}  // namespace rampart::test

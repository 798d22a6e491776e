// What each model's decision and update cost.
#include <benchmark/benchmark.h>

#include "core/ramp/rollout.h"
#include "core/sim/catalog.h"

namespace rampart {
namespace {

StageReport HarmfulStage(int stage) {
  return {stage, {{{Moments::FromSummary(450, 1, 10), Moments::FromSummary(50, 0.6, 10)}}}};
}

// Two stages in, with the budget and not the cap as the limit, so that the solver has work.
Rollout UnderWay(ModelKind model) {
  RolloutConfig config = StandardScenario("nte").config;
  config.model = model;
  config.metrics[0].budget = model == ModelKind::kGeneral ? 2000 : 500;
  Rollout rollout = Rollout::Create(config).value();
  for (const int stage : {1, 2})
    benchmark::DoNotOptimize(rollout.Record(HarmfulStage(stage)).value());
  return rollout;
}

void Decide(benchmark::State& state, ModelKind model) {
  const Rollout rollout = UnderWay(model);
  std::int64_t population = 5000;
  while (state.KeepRunning()) benchmark::DoNotOptimize(rollout.Recommend(++population).value());
}

void Update(benchmark::State& state, ModelKind model) {
  const Rollout rollout = UnderWay(model);
  const StageReport report = HarmfulStage(3);
  while (state.KeepRunning()) {
    Rollout next = rollout;
    benchmark::DoNotOptimize(next.Record(report).value());
    benchmark::DoNotOptimize(next.EstimateBudget());
  }
}

BENCHMARK_CAPTURE(Decide, drift, ModelKind::kDrift);
BENCHMARK_CAPTURE(Decide, pooled, ModelKind::kPooled);
BENCHMARK_CAPTURE(Decide, general, ModelKind::kGeneral);
BENCHMARK_CAPTURE(Update, drift, ModelKind::kDrift);
BENCHMARK_CAPTURE(Update, pooled, ModelKind::kPooled);
BENCHMARK_CAPTURE(Update, general, ModelKind::kGeneral);

}  // namespace
}  // namespace rampart

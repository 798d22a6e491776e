#include "server/dashboard/timeline.h"

#include <algorithm>

namespace rampart::server::dashboard {
namespace {

void AddStageToTimeline(const v1::StageRecord& record, Timeline& timeline) {
  const double stage = record.stage();
  timeline.advised_share.push_back({stage, record.advised_fraction()});
  timeline.actual_share.push_back({stage, record.observed_fraction()});
  // Chances of no overrun multiply: (1 - before) = (1 - charged) (1 - after).
  const double before = timeline.tolerance_left.back().y;
  const double charged = record.charged_risk();
  timeline.tolerance_left.push_back({stage, std::max(0.0, (before - charged) / (1 - charged))});

  const int guardrails =
      std::min(record.budgets_size(), static_cast<int>(timeline.budget_left.size()));
  for (int i = 0; i < guardrails; ++i) {
    const v1::MetricBudget& then = record.budgets(i);
    const double raise = timeline.state->budget.metrics[i].budget - then.budget();
    const Interval interval{then.remaining_interval().lower(), then.remaining_interval().upper()};
    timeline.budget_left[i].push_back({stage, then.remaining() + raise, interval.Shifted(raise)});
  }
}

}  // namespace

Timeline::Timeline(ExperimentPtr experiment, std::int64_t list_before)
    : state(std::move(experiment)),
      before_version(list_before),
      tolerance_left{{0, state->rollout.config().risk_tolerance}} {
  for (const MetricBudget& metric : state->budget.metrics) {
    budget_left.push_back({{0, metric.budget, Interval{metric.budget, metric.budget}}});
  }
}

void Timeline::Add(const v1::HistoryEvent& event) {
  if (event.version() > state->version) return;
  if (event.has_stage_recorded()) AddStageToTimeline(event.stage_recorded(), *this);
  if (event.has_treatment_revised()) {
    const double between_stages = static_cast<double>(actual_share.size()) + 0.5;
    revisions.push_back({"Treatment revised", between_stages, chart::Color::kPurple});
  }
  if (event.version() >= before_version) return;
  events.push_back(event);
  if (events.size() > kEventsPerPage) events.pop_front();
}

}  // namespace rampart::server::dashboard

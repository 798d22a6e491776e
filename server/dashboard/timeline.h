// A rollout's history, boiled down to what its page shows.
#pragma once

#include <cstdint>
#include <deque>
#include <vector>

#include "core/chart/chart.h"
#include "rampart/v1/stage.pb.h"
#include "server/state/experiment_state.h"

namespace rampart::server::dashboard {

inline constexpr std::size_t kEventsPerPage = 25;

// Points are by stage. Not thread-safe.
struct Timeline {
  // Will list the last events whose versions are below `list_before`.
  Timeline(ExperimentPtr experiment, std::int64_t list_before);

  // Takes the history in order. Events newer than `state` are ignored.
  void Add(const v1::HistoryEvent& event);

  ExperimentPtr state;
  std::int64_t before_version;

  std::vector<chart::Point> advised_share;
  std::vector<chart::Point> actual_share;
  // These start at stage 0.
  std::vector<chart::Point> tolerance_left;
  // For each guardrail, against today's budget, so that a raise does not look like a gain.
  std::vector<std::vector<chart::Point>> budget_left;
  std::vector<chart::Reference> revisions;

  // Oldest first.
  std::deque<v1::HistoryEvent> events;
};

}  // namespace rampart::server::dashboard

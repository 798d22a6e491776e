// What both gates decide, before it is put into either controller's terms.
#pragma once

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "core/ramp/advice.h"
#include "server/gates/revision.h"

namespace rampart::server {

struct ProposedStep {
  double proposed_fraction = 0;
  double current_fraction = 0;
  // How long a revision may serve traffic with nothing written to its experiment.
  absl::Duration stale_after = absl::InfiniteDuration();
};

// The share that a revision is taken to serve when its controller does not say: the one last
// allowed, unless a stage recorded since ran clearly higher, as after a gate was skipped by hand.
double PresumedShare(const ExperimentState& state);

// Rollout::CheckShare, and besides a rollback for a revision that nobody is measuring.
absl::StatusOr<ShareCheck> JudgeStep(const Revision& revision, const ProposedStep& step,
                                     absl::Time now);

}  // namespace rampart::server

// Turns a window of Prometheus's counters into a stage's summaries.
#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "client/drive/counters.h"
#include "client/drive/settings.h"
#include "rampart/v1/ramp_service.pb.h"

namespace rampart::cli {

struct StageReading {
  Window window;
  // Only the metrics are filled in.
  v1::RecordStageRequest report;
  // Says which selector shows no traffic in the control, or no sample in the treatment.
  absl::Status control_gap;
  absl::Status treatment_gap;
  // Says which sum has no series in either arm, where the baseline predicts many events.
  absl::Status sum_gap;
  // The last moment before any unit was treated. Unset if none was.
  std::optional<absl::Time> untreated_until;
  // The units of both arms, as a number of the experiment's own units.
  double population = 0;
};

// The latest moment whose samples have all arrived, to the millisecond, as Prometheus keeps time.
absl::StatusOr<absl::Time> SettledTime(const PrometheusSettings& settings);

// `settings` have passed CheckSelectors for `experiment`.
absl::StatusOr<StageReading> ReadStage(const DriveSettings& settings,
                                       const v1::Experiment& experiment, const Window& window);

// Means and counts: "errors: 0.014 over 500 treated, 0.01 over 10,000 control".
std::string DescribeReading(const StageReading& reading);

}  // namespace rampart::cli

// Cuts time into stages, and records each from Prometheus.
//
// It keeps nothing that matters. A stage starts at the end_time that the server holds for the one
// before, and the server takes each stage number once. So after a crash, or beside a second copy
// of itself, it neither skips nor repeats a sample.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "client/client.h"
#include "client/drive/reporter.h"
#include "client/drive/settings.h"
#include "client/drive/stage_reader.h"

namespace rampart::cli {

// The share that drive put into force.
struct ShareInForce {
  double share = 0;
  absl::Time since;
  // The share that this run had applied before it.
  double before = 0;
};

// Not thread-safe.
class Recorder {
 public:
  Recorder(const DriveSettings& settings, const client::Client& client, Reporter& reporter,
           std::string experiment_id)
      : settings_(settings), client_(client), reporter_(reporter), id_(std::move(experiment_id)) {}

  // Learns the experiment's state from the server. The calls below need it to have succeeded.
  absl::Status Refresh();

  const v1::Experiment& experiment() const { return experiment_; }
  // When the present stage can be read.
  absl::Time due_time() const { return start_ + settings_.stage + settings_.prometheus.delay; }

  // Records the present stage if it is over, and says whether it did. Without data it is an error,
  // and the stage stays open, so samples that come late still count.
  absl::StatusOr<bool> RecordIfDue(const std::optional<ShareInForce>& in_force);

  // Waits until `end` has settled, and records what was treated up to it, however short a time.
  absl::Status RecordRest(absl::Time end);

 private:
  absl::StatusOr<bool> IsAStage(const StageReading& reading,
                                const std::optional<ShareInForce>& in_force);
  absl::Status Send(StageReading reading);

  const DriveSettings& settings_;
  const client::Client& client_;
  Reporter& reporter_;
  const std::string id_;
  v1::Experiment experiment_;
  absl::Time start_;
  // When the treatment was last revised.
  absl::Time revised_at_;
  // The advice for the stage before, which is still in force when this one opens.
  double earlier_advice_ = 0;
  // The first stage of a treatment starts with its first unit, however long that takes to come.
  bool awaits_first_unit_ = true;
};

}  // namespace rampart::cli

#include "client/drive/steps.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/cli/exit_code.h"
#include "client/cli/names.h"
#include "client/cli/output.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"
#include "core/config/limits.h"

namespace rampart::cli {

absl::Status EnsureExperiment(const DriveSettings& settings, const client::Client& client) {
  if (!settings.experiment) return absl::OkStatus();
  RAMPART_RETURN_IF_ERROR(CheckSelectors(settings, *settings.experiment));
  absl::Status status = client.GetExperiment(settings.experiment_id).status();
  if (!absl::IsNotFound(status)) return status;
  v1::CreateExperimentRequest request;
  *request.mutable_experiment() = *settings.experiment;
  status = client.CreateExperiment(request).status();
  return absl::IsAlreadyExists(status) ? absl::OkStatus() : status;
}

absl::StatusOr<StageReading> ReadRecentTraffic(const DriveSettings& settings,
                                               const v1::Experiment& experiment) {
  RAMPART_ASSIGN_OR_RETURN(const absl::Time end, SettledTime(settings.prometheus));
  RAMPART_ASSIGN_OR_RETURN(StageReading reading,
                           ReadStage(settings, experiment, {end - settings.stage, end}));
  RAMPART_RETURN_IF_ERROR(reading.control_gap);
  return reading;
}

std::int64_t NextPopulation(const DriveSettings& settings, const v1::Experiment& experiment,
                            const StageReading& recent) {
  // The flag document always carries the share for the planned population.
  if (settings.apply.kind == ApplySettings::Kind::kFlags) return experiment.stage_population();
  const auto seen = static_cast<std::int64_t>(std::min(recent.population, double{kMaxPopulation}));
  return std::max(experiment.stage_population(), seen);
}

absl::StatusOr<std::optional<v1::Experiment>> NewestRevision(const DriveSettings& settings,
                                                             const client::Client& client) {
  const std::string prefix = settings.experiment_id + ".";
  RAMPART_ASSIGN_OR_RETURN(const v1::ListExperimentsResponse all,
                           client.ListAllExperiments(prefix));
  std::optional<v1::Experiment> newest;
  for (const v1::Experiment& candidate : all.experiments()) {
    // With another dot it is a revision of some other template.
    if (candidate.experiment_id().find('.', prefix.size()) != std::string::npos) continue;
    if (!newest ||
        ToTime(candidate.status().create_time()) > ToTime(newest->status().create_time())) {
      newest = candidate;
    }
  }
  return newest;
}

std::string FallBackReason(const DriveSettings& settings, std::string_view cause) {
  return absl::StrCat("The release could not be judged for ",
                      absl::FormatDuration(settings.fall_back_after), ": ", ToAbsl(cause));
}

absl::Status StopRollout(const client::Client& client, const std::string& experiment_id,
                         const std::string& reason) {
  v1::StopRolloutRequest request;
  request.set_experiment_id(experiment_id);
  // Printable mends a character that the cut splits, and the cut leaves it room to grow.
  request.set_reason(
      Printable(absl::StrCat("rampart drive: ", reason).substr(0, kMaxFreeTextBytes / 4)));
  return client.StopRollout(request).status();
}

bool IsMistake(const absl::Status& status) {
  const ExitCode code = ExitCodeFor(status);
  return code == ExitCode::kBadInput || code == ExitCode::kNotFound || code == ExitCode::kDenied;
}

void Outage::Note(bool failing) {
  since_ = failing ? std::min(since_, absl::Now()) : absl::InfiniteFuture();
}

bool Outage::HasLasted(absl::Duration limit) const { return absl::Now() - since_ >= limit; }

}  // namespace rampart::cli

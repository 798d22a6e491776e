// drive, and its dry run.
#include <csignal>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/cli/connection.h"
#include "client/cli/interrupt.h"
#include "client/cli/names.h"
#include "client/drive/controller.h"
#include "client/drive/observer.h"
#include "client/drive/router.h"
#include "client/drive/steps.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"
#include "core/ramp/rollout.h"
#include "proto/mapping/advice.h"
#include "proto/mapping/experiment.h"

namespace rampart::cli {
namespace {

// The experiment that a real run would record for. It has no status if it would be created.
absl::StatusOr<v1::Experiment> DryRunSubject(const DriveSettings& settings,
                                             const client::Client& client) {
  if (settings.follows_revisions) {
    RAMPART_ASSIGN_OR_RETURN(const std::optional<v1::Experiment> newest,
                             NewestRevision(settings, client));
    if (newest) return *newest;
  }
  absl::StatusOr<v1::Experiment> experiment = client.GetExperiment(settings.experiment_id);
  if (absl::IsNotFound(experiment.status()) && settings.experiment) return *settings.experiment;
  return experiment;
}

absl::StatusOr<v1::RecommendRampResponse> FirstAdvice(const v1::Experiment& experiment,
                                                      std::int64_t population) {
  RAMPART_ASSIGN_OR_RETURN(RolloutConfig config, ConfigFromProto(experiment));
  RAMPART_ASSIGN_OR_RETURN(const Rollout rollout, Rollout::Create(std::move(config)));
  RAMPART_ASSIGN_OR_RETURN(Recommendation recommendation, rollout.Recommend(population));
  v1::RecommendRampResponse advice;
  RecommendationToProto(std::move(recommendation), advice);
  return advice;
}

absl::Status DryRun(const DriveSettings& settings, const client::Client& client,
                    Reporter& reporter) {
  RAMPART_ASSIGN_OR_RETURN(const v1::Experiment experiment, DryRunSubject(settings, client));
  RAMPART_RETURN_IF_ERROR(CheckSubject(settings, experiment));
  const std::string& id = experiment.experiment_id();
  if (!experiment.has_status()) reporter.Log({id, "dry-run", "would create the experiment"});

  RAMPART_ASSIGN_OR_RETURN(const StageReading recent, ReadRecentTraffic(settings, experiment));
  reporter.Log({id, "dry-run",
                absl::StrCat("in the last ", absl::FormatDuration(settings.stage), ", ",
                             DescribeReading(recent))});
  if (!recent.sum_gap.ok()) reporter.Log({id, "warning", std::string(recent.sum_gap.message())});

  const std::int64_t population = NextPopulation(settings, experiment, recent);
  RAMPART_ASSIGN_OR_RETURN(const v1::RecommendRampResponse advice,
                           experiment.has_status() ? client.RecommendRamp(id, population)
                                                   : FirstAdvice(experiment, population));
  reporter.Log(
      {id, "dry-run", absl::StrCat(ShortName(advice.verdict()), ": ", advice.explanation())});
  RAMPART_ASSIGN_OR_RETURN(const std::vector<std::string> command,
                           ShareCommand(settings, advice.treatment_fraction()));
  if (!command.empty()) reporter.Log({id, "dry-run", "would run " + absl::StrJoin(command, " ")});
  return absl::OkStatus();
}

class DriveCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags
        .Argument("FILE", &path_,
                  "YAML or JSON, or - for standard input; docs/drive.md lists the keys")
        .Required();
    flags.Switch("--dry-run", &dry_run_, "Show what would be read and applied now; change nothing");
  }

  absl::StatusOr<ExitCode> RunWith(const client::Client& client) override {
    RAMPART_ASSIGN_OR_RETURN(const DriveSettings settings, LoadDriveSettings(path_));
    Reporter reporter(settings.webhook, json());
    if (dry_run_) {
      RAMPART_RETURN_IF_ERROR(DryRun(settings, client, reporter));
      return ExitCode::kOk;
    }
    // Losing the reader of the log must not leave a release unwatched.
    std::signal(SIGPIPE, SIG_IGN);
    InterruptToken();
    return settings.apply.kind == ApplySettings::Kind::kNone
               ? ObserveRollouts(settings, client, reporter)
               : ControlRollout(settings, client, reporter);
  }

  std::string path_;
  bool dry_run_ = false;
};

const Registration<DriveCommand> kDrive({
    .name = "drive",
    .group = Group::kRollout,
    .summary = "Run a whole rollout: Prometheus in, traffic share out",
    .details =
        R"(Each stage it reads both arms from Prometheus, records them and applies the next share, until
a verdict ends the rollout. Killed and run again, it goes on where it was. A file:

  experiment: checkout
  stage: 10m
  prometheus:
    url: http://prometheus:9090
  arms: {control: stable, treatment: canary}
  metrics:
    errors:
      count: http_requests_total{track="${arm}"}
      sum: http_requests_total{track="${arm}",code=~"5.."}
  apply:
    command: [./set-weights, "${control_weight}", "${weight}"]

Exits with 0 once promoted to 100%. With the share back at 0, it exits with 11 if rolled back,
12 if out of budget, 13 if inconclusive, and 14 if data or the server stayed away.)",
    .examples = "rampart drive rollout.yaml --dry-run\nrampart drive rollout.yaml",
});

}  // namespace
}  // namespace rampart::cli

// record: a stage from flags, from a report in the API's form, or from a table of data.
#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "client/cli/connection.h"
#include "client/cli/document.h"
#include "client/cli/message_reader.h"
#include "client/cli/views.h"
#include "client/data/commands/stage_source.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"
#include "core/ramp/rollout.h"
#include "proto/mapping/experiment.h"
#include "proto/mapping/stage.h"

namespace rampart::cli {
namespace {

using Reports = std::vector<v1::RecordStageRequest>;

absl::StatusOr<Node> ParseOutcomeFlag(const std::string& text) {
  Node outcome{.kind = Node::Kind::kMap, .where = "--outcome " + text};
  for (const absl::string_view part : absl::StrSplit(text, ',')) {
    const std::vector<std::string> pair = absl::StrSplit(part, absl::MaxSplits('=', 1));
    if (pair.size() != 2) return outcome.Error(Quote(ToStd(part)) + " is not KEY=VALUE");
    if (outcome.Find(pair[0]) != nullptr) return outcome.Error(pair[0] + " is given twice");
    outcome.Set({Node::Kind::kScalar, pair[0], outcome.where, pair[1]});
  }
  RAMPART_RETURN_IF_ERROR(
      outcome.CheckKeys({"metric", "arm", "count", "mean", "variance", "events"}));
  return outcome;
}

absl::StatusOr<v1::ArmSummary> SummaryOfOutcome(const Node& outcome) {
  const Node* events = outcome.Find("events");
  Node numbers = outcome;
  std::erase_if(numbers.children, [](const Node& entry) {
    const std::string key = FoldName(entry.key);
    return key == "metric" || key == "arm" || key == "events";
  });
  v1::ArmSummary summary;
  RAMPART_RETURN_IF_ERROR(ReadMessage(numbers, summary));
  if (outcome.Find("count") == nullptr) return outcome.Error("count is missing");
  if (summary.count() > 0 && (events != nullptr) == (outcome.Find("mean") != nullptr)) {
    return outcome.Error("give either mean or events");
  }
  if (events == nullptr) return summary;
  const absl::StatusOr<double> total = ParseNumber(events->text);
  RAMPART_RETURN_IF_ERROR(WithContext(outcome.where, total.status()));
  if (summary.count() == 0 && *total != 0) return outcome.Error("there are events but no units");
  summary.set_mean(summary.count() > 0 ? *total / summary.count() : 0);
  return summary;
}

absl::Status AddOutcome(const Node& outcome, const v1::Experiment& experiment,
                        v1::RecordStageRequest& report) {
  const Node* metric = outcome.Find("metric");
  if (metric == nullptr && experiment.metrics_size() != 1) {
    return outcome.Error("the experiment has several metrics, so add metric=NAME");
  }
  const std::string& name = metric != nullptr ? metric->text : experiment.metrics(0).name();
  const auto known =
      std::ranges::find(*report.mutable_metrics(), name, &v1::MetricObservation::name);
  v1::MetricObservation& observation =
      known != report.mutable_metrics()->end() ? *known : *report.add_metrics();
  observation.set_name(name);

  const std::string arm = outcome.Find("arm") != nullptr ? FoldName(outcome.Find("arm")->text) : "";
  if (arm != "control" && arm != "treatment")
    return outcome.Error("add arm=control or arm=treatment");
  if (arm == "control" ? observation.has_control() : observation.has_treatment()) {
    return outcome.Error("this arm is given twice");
  }
  return Assign(SummaryOfOutcome(outcome), arm == "control" ? *observation.mutable_control()
                                                            : *observation.mutable_treatment());
}

// One RecordStageRequest, or {"stages": [...]} as `rampart summarize --json` prints it.
absl::StatusOr<Reports> ReadReports(const std::string& path) {
  RAMPART_ASSIGN_OR_RETURN(const Node document, LoadDocument(path));
  const Node* stages = document.Find("stages");
  if (stages != nullptr) {
    RAMPART_RETURN_IF_ERROR(document.CheckKeys({"stages", "notes"}));
    if (stages->kind != Node::Kind::kList) return stages->Error("expected a list");
  }
  Reports reports;
  for (const Node& stage : stages != nullptr ? stages->children : std::vector{document}) {
    RAMPART_RETURN_IF_ERROR(ReadMessage(stage, reports.emplace_back()));
  }
  return reports;
}

// Tries the reports on a new rollout, so that a bad number in a late stage does not leave half a
// file recorded. Whether they fit the stages before them is for the server to say.
absl::Status CheckBeforeSending(const v1::Experiment& experiment, const Reports& reports) {
  RAMPART_ASSIGN_OR_RETURN(RolloutConfig config, ConfigFromProto(experiment));
  // Rations that are history may exceed a budget that was lowered since.
  for (MetricConfig& metric : config.metrics) metric.stage_budgets.clear();
  config.general.stage_budgets.clear();
  RAMPART_ASSIGN_OR_RETURN(Rollout trial, Rollout::Create(config));
  std::int64_t expected = reports.front().stage();
  for (v1::RecordStageRequest request : reports) {
    const std::string stage = absl::StrCat("stage ", request.stage());
    if (request.stage() != expected++)
      return absl::InvalidArgumentError(stage + " is out of order");
    request.set_stage(trial.recorded_stages() + 1);
    const absl::StatusOr<StageReport> report = ReportFromProto(config, request);
    RAMPART_RETURN_IF_ERROR(
        WithContext(stage, report.ok() ? trial.Record(*report).status() : report.status()));
  }
  return absl::OkStatus();
}

class RecordCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    DeclareExperimentId(flags, &id_);
    flags.Option("--stage", &stage_, "The stage's number, from 1; it makes a repeat harmless")
        .ValueName("N");
    flags.Option("--outcome", &outcomes_, "One arm of one metric; see below")
        .ValueName("KEY=VALUE,...");
    flags
        .Option("-f,--file", &report_path_,
                "A RecordStage request as YAML or JSON (- for standard input)")
        .ValueName("FILE");
    flags.Fraction("--intended", &intended_,
                   "The share that the router was set to, to test the counts against");
    flags.Switch("--spans-revision", &spans_revision_, "The stage began before the last revision");
    table_.Declare(flags);
  }

  absl::StatusOr<ExitCode> RunWith(const client::Client& client) override {
    if (int{!outcomes_.empty()} + int{!report_path_.empty()} + int{table_.given()} != 1) {
      return absl::InvalidArgumentError("give one of --outcome, --file and --from");
    }
    RAMPART_ASSIGN_OR_RETURN(const v1::Experiment experiment, client.GetExperiment(id_));
    RAMPART_ASSIGN_OR_RETURN(Reports reports, table_.given() ? NewStagesOfTable(client, experiment)
                                                             : GivenStages(experiment));
    RAMPART_RETURN_IF_ERROR(ApplyFlags(reports));
    if (!table_.given() && reports.size() > 1) {
      RAMPART_RETURN_IF_ERROR(CheckBeforeSending(experiment, reports));
    }
    v1::ListStagesResponse recorded;
    for (const v1::RecordStageRequest& report : reports) {
      RAMPART_ASSIGN_OR_RETURN(*recorded.add_stages(), Send(client, report));
    }
    if (json()) {
      PrintJson(recorded);
      return ExitCode::kOk;
    }
    if (reports.empty()) PrintLine("There is no new stage to record.");
    // The stages are safe by now, so a failure to look ahead is no failure of the command.
    if (const auto next = client.GetExperiment(id_); next.ok()) PrintStatus(*next);
    return ExitCode::kOk;
  }

  absl::StatusOr<Reports> NewStagesOfTable(const client::Client& client,
                                           const v1::Experiment& experiment) const {
    if (stage_) return absl::InvalidArgumentError("with --from, use --first-stage for --stage");
    RAMPART_ASSIGN_OR_RETURN(const v1::ListStagesResponse recorded, client.ListAllStages(id_));
    return table_.NewStages(experiment, {recorded.stages().begin(), recorded.stages().end()});
  }

  absl::StatusOr<Reports> GivenStages(const v1::Experiment& experiment) const {
    if (!report_path_.empty()) return ReadReports(report_path_);
    v1::RecordStageRequest report;
    for (const std::string& text : outcomes_) {
      RAMPART_ASSIGN_OR_RETURN(const Node outcome, ParseOutcomeFlag(text));
      RAMPART_RETURN_IF_ERROR(AddOutcome(outcome, experiment, report));
    }
    return Reports{report};
  }

  absl::Status ApplyFlags(Reports& reports) const {
    if ((stage_ || intended_ || spans_revision_) && reports.size() > 1) {
      return absl::InvalidArgumentError(absl::StrCat(
          "--stage, --intended and --spans-revision are about one stage, and there are ",
          reports.size()));
    }
    for (v1::RecordStageRequest& report : reports) {
      if (!report.experiment_id().empty() && report.experiment_id() != id_) {
        return absl::InvalidArgumentError(absl::StrCat(
            "the file reports on ", Quote(report.experiment_id()), ", not ", Quote(id_)));
      }
      report.set_experiment_id(id_);
      if (stage_) report.set_stage(*stage_);
      if (intended_) report.set_intended_fraction(*intended_);
      if (spans_revision_) report.set_spans_revision(true);
      if (table_.cumulative() && !table_.given()) report.set_cumulative(true);
      if (!stage_ && report.stage() == 0) {
        return absl::InvalidArgumentError("give the stage's number with --stage");
      }
    }
    return absl::OkStatus();
  }

  absl::StatusOr<v1::StageRecord> Send(const client::Client& client,
                                       const v1::RecordStageRequest& report) const {
    const absl::StatusOr<v1::RecordStageResponse> reply = client.RecordStage(report);
    if (ExitCodeFor(reply.status()) == ExitCode::kUnavailable) {
      return WithContext(absl::StrCat("stage ", report.stage(),
                                      " may not be recorded, and it is safe to run this again"),
                         reply.status());
    }
    RAMPART_RETURN_IF_ERROR(reply.status());
    if (!json()) {
      PrintLine(absl::StrCat(reply->already_recorded() ? "Already had" : "Recorded", " stage ",
                             report.stage(), ": ", DescribeStage(reply->record()), "."));
      for (const std::string& note : reply->record().notes()) PrintParagraph(note, "  ");
    }
    return reply->record();
  }

  std::string id_;
  std::optional<int> stage_;
  std::vector<std::string> outcomes_;
  std::string report_path_;
  std::optional<double> intended_;
  bool spans_revision_ = false;
  StageSource table_;
};

const Registration<RecordCommand> kRecord({
    .name = "record",
    .group = Group::kRollout,
    .summary = "Report what happened in a stage",
    .details =
        R"(Give --outcome for each arm of each metric. Its keys are arm (control or treatment), count,
mean or events (the total of the outcomes), variance, and metric if there are several. A binary
metric needs no variance.

--from reads rows or summaries from a table, and records only the stages that are new.)",
    .examples = R"(rampart record checkout --stage 1 --intended 1% \
    --outcome arm=control,count=99000,events=1012 --outcome arm=treatment,count=1000,events=9
rampart record search --stage 1 \
    --outcome arm=control,count=49500,mean=4.21,variance=88 \
    --outcome arm=treatment,count=500,mean=4.4,variance=97
rampart record search --file stage2.json)",
});

}  // namespace
}  // namespace rampart::cli

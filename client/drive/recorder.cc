#include "client/drive/recorder.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/cli/interrupt.h"
#include "client/cli/names.h"
#include "client/cli/views.h"
#include "core/base/status_macros.h"
#include "google/protobuf/util/time_util.h"

namespace rampart::cli {
namespace {

// The server tests counts against intended_fraction as if it were exact, and with much traffic
// finds any difference. But a window opens at the earlier share, the arms are scraped at different
// moments, and routers round. So the test is asked for only where those cannot explain the split.
bool SplitIsPlausible(const DriveSettings& settings, const ShareInForce& in_force,
                      const StageReading& reading) {
  const Window& window = reading.window;
  const absl::Duration scrape = settings.prometheus.delay;
  const double early = std::clamp(
      absl::FDivDuration(in_force.since + scrape - window.start, window.length()), 0.0, 1.0);
  const double slack =
      (1 - settings.split_tolerance) / (1 + absl::FDivDuration(scrape, window.length()));
  const double least = (1 - early) * in_force.share;
  const double most = least + early * std::max(in_force.before, in_force.share);
  return std::ranges::all_of(reading.report.metrics(), [&](const v1::MetricObservation& metric) {
    const double treated = metric.treatment().count();
    const double control = metric.control().count();
    return treated * (1 - least) >= slack * control * least &&
           slack * treated * (1 - most) <= control * most;
  });
}

}  // namespace

absl::Status Recorder::Refresh() {
  RAMPART_ASSIGN_OR_RETURN(v1::Experiment latest, client_.GetExperiment(id_));
  const v1::ExperimentStatus& known = experiment_.status();
  if (latest.status().version() == known.version() &&
      ToTime(latest.status().create_time()) == ToTime(known.create_time())) {
    return absl::OkStatus();
  }
  RAMPART_RETURN_IF_ERROR(CheckSelectors(settings_, latest));
  RAMPART_ASSIGN_OR_RETURN(const v1::ListHistoryResponse history, client_.ListAllHistory(id_));
  start_ = ToTime(latest.status().create_time());
  revised_at_ = absl::InfinitePast();
  earlier_advice_ = 0;
  awaits_first_unit_ = true;
  for (const v1::HistoryEvent& event : history.events()) {
    // The next stage's number comes from `latest`, so its start must not come from a later write.
    if (event.version() > latest.status().version()) break;
    if (event.has_treatment_revised()) {
      revised_at_ = ToTime(event.event_time());
      awaits_first_unit_ = true;
    }
    if (!event.has_stage_recorded()) continue;
    const v1::StageRecord& stage = event.stage_recorded();
    start_ = ToTime(stage.has_end_time() ? stage.end_time() : event.event_time());
    earlier_advice_ = stage.advised_fraction();
    awaits_first_unit_ = !stage.has_end_time();
  }
  experiment_ = std::move(latest);
  return absl::OkStatus();
}

absl::StatusOr<bool> Recorder::RecordIfDue(const std::optional<ShareInForce>& in_force) {
  if (absl::Now() < due_time()) return false;
  RAMPART_ASSIGN_OR_RETURN(const absl::Time end, SettledTime(settings_.prometheus));
  if (absl::Now() - end > settings_.prometheus.delay + settings_.stage) {
    return absl::UnavailableError("Prometheus's clock is more than a stage behind this machine's");
  }
  if (end < start_ + settings_.stage) return false;
  RAMPART_ASSIGN_OR_RETURN(StageReading reading, ReadStage(settings_, experiment_, {start_, end}));

  RAMPART_ASSIGN_OR_RETURN(const bool is_a_stage, IsAStage(reading, in_force));
  if (!is_a_stage) return false;

  if (settings_.apply.kind != ApplySettings::Kind::kNone) {
    // An earlier run may have applied the advice at any moment of the window, or never.
    ShareInForce expected =
        in_force.value_or(ShareInForce{experiment_.status().treatment_fraction(), end});
    expected.before = std::max(expected.before, earlier_advice_);
    if (!SplitIsPlausible(settings_, expected, reading)) {
      reading.report.set_intended_fraction(expected.share);
    }
  }
  RAMPART_RETURN_IF_ERROR(Send(std::move(reading)));
  return true;
}

// Idle time is not a stage, and moves the start on. Missing data is an error, and does not.
absl::StatusOr<bool> Recorder::IsAStage(const StageReading& reading,
                                        const std::optional<ShareInForce>& in_force) {
  const absl::Time end = reading.window.end;
  const bool serves_none = in_force && in_force->share == 0;
  if (awaits_first_unit_ && !serves_none) {
    if (!reading.untreated_until && in_force && in_force->since + settings_.stage <= end) {
      RAMPART_RETURN_IF_ERROR(reading.control_gap);
      return absl::UnavailableError(
          "no data: the treatment has had a share for a whole stage, and no traffic");
    }
    if (reading.untreated_until.value_or(end) > start_) {
      start_ = reading.untreated_until.value_or(end);
      return false;
    }
  }
  RAMPART_RETURN_IF_ERROR(reading.control_gap);
  if (in_force ? !serves_none : settings_.apply.kind == ApplySettings::Kind::kNone) {
    RAMPART_RETURN_IF_ERROR(reading.treatment_gap);
  }
  if (reading.untreated_until) RAMPART_RETURN_IF_ERROR(reading.sum_gap);
  if (in_force || reading.untreated_until) return true;
  start_ = end;
  return false;
}

absl::Status Recorder::RecordRest(absl::Time end) {
  if (!SleepUntil(end + settings_.prometheus.delay)) return absl::CancelledError("interrupted");
  RAMPART_RETURN_IF_ERROR(Refresh());
  RAMPART_ASSIGN_OR_RETURN(const absl::Time settled, SettledTime(settings_.prometheus));
  const Window rest{start_, absl::FromUnixMillis(absl::ToUnixMillis(std::min(end, settled)))};
  if (rest.end <= rest.start) return absl::OkStatus();
  RAMPART_ASSIGN_OR_RETURN(StageReading reading, ReadStage(settings_, experiment_, rest));
  return reading.untreated_until ? Send(std::move(reading)) : absl::OkStatus();
}

absl::Status Recorder::Send(StageReading reading) {
  // Reading takes time, and a revision meanwhile must not be credited with the old traffic.
  const v1::ExperimentStatus read_at = experiment_.status();
  RAMPART_RETURN_IF_ERROR(Refresh());
  if (ToTime(experiment_.status().create_time()) != ToTime(read_at.create_time())) {
    return absl::OkStatus();
  }
  v1::RecordStageRequest& report = reading.report;
  report.set_experiment_id(id_);
  report.set_stage(read_at.recorded_stages() + 1);
  report.set_spans_revision(reading.window.start < revised_at_);
  *report.mutable_end_time() = google::protobuf::util::TimeUtil::MillisecondsToTimestamp(
      absl::ToUnixMillis(reading.window.end));
  const absl::StatusOr<v1::RecordStageResponse> reply = client_.RecordStage(report);
  // Another writer was first. The next stage starts where that one ended.
  if (absl::IsAlreadyExists(reply.status())) return absl::OkStatus();
  RAMPART_RETURN_IF_ERROR(reply.status());
  reporter_.Log({id_, "stage",
                 absl::StrCat(report.stage(), ", ", DescribeReading(reading), "; ",
                              BudgetLeftAfter(reply->record()), " of the budget left")});
  return absl::OkStatus();
}

}  // namespace rampart::cli

#include "client/drive/stage_reader.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/strip.h"
#include "absl/time/clock.h"
#include "client/drive/prometheus.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"

namespace rampart::cli {
namespace {

// With this many events expected, finding no series at all hints at a misspelt selector.
constexpr double kSurprisingAbsence = 20;

struct ArmReading {
  std::string count_selector;
  CounterGain count;
  CounterGain sum;
  std::optional<CounterGain> sum_of_squares;
  // If the window has no sum: its units, and those of the lookback if that has none either.
  double units_without_sum = 0;
};

class ArmReader {
 public:
  ArmReader(const DriveSettings& settings, const std::string& experiment_id, const Window& window)
      : settings_(settings), experiment_id_(experiment_id), window_(window) {}

  absl::StatusOr<ArmReading> Read(const MetricSelectors& selectors, const std::string& arm,
                                  FirstScrape first_scrape) const {
    ArmReading reading{.count_selector = Expand(selectors.count, arm)};
    RAMPART_ASSIGN_OR_RETURN(const Counters units, Fetch(reading.count_selector));
    const Processes processes(units, first_scrape);
    const auto gain = [&](const Counters& counters) {
      return processes.GainIn(counters, window_, settings_.prometheus.delay);
    };
    reading.count = gain(units);
    RAMPART_ASSIGN_OR_RETURN(const Counters sums, Fetch(Expand(selectors.sum, arm)));
    reading.sum = gain(sums);
    reading.units_without_sum =
        processes.GainIn(units, sums.empty() ? WithLookback() : window_, settings_.prometheus.delay)
            .total;
    if (!selectors.sum_of_squares.empty()) {
      RAMPART_ASSIGN_OR_RETURN(const Counters squares,
                               Fetch(Expand(selectors.sum_of_squares, arm)));
      reading.sum_of_squares = gain(squares);
    }
    return reading;
  }

 private:
  // Ids have no character that means anything in a PromQL string.
  std::string Expand(const std::string& selector, const std::string& arm) const {
    const absl::string_view revision =
        absl::StripPrefix(experiment_id_, settings_.experiment_id + ".");
    return absl::StrReplaceAll(absl::StrReplaceAll(selector, {{"${arm}", arm}}),
                               {{"${experiment}", experiment_id_}, {"${revision}", revision}});
  }

  absl::StatusOr<Counters> Fetch(const std::string& selector) const {
    return FetchCounters(settings_.prometheus.endpoint, selector, WithLookback());
  }

  Window WithLookback() const {
    return {window_.start - settings_.prometheus.lookback, window_.end};
  }

  const DriveSettings& settings_;
  const std::string& experiment_id_;
  const Window& window_;
};

absl::Status NoData(absl::string_view what) {
  return absl::UnavailableError(absl::StrCat("no data: ", what));
}

absl::StatusOr<v1::ArmSummary> SummarizeArm(const v1::Metric& metric, const ArmReading& arm) {
  v1::ArmSummary summary;
  const double count = arm.count.total;
  if (count == 0) return summary;
  // A series of events often does not exist until the first one. A series of amounts does.
  const bool counts_events =
      metric.kind() == v1::METRIC_KIND_BINARY || metric.kind() == v1::METRIC_KIND_COUNT;
  if ((!arm.sum.scraped && !counts_events) ||
      (arm.sum.total > 0 && arm.sum_of_squares && !arm.sum_of_squares->scraped)) {
    return NoData(
        absl::StrCat(arm.count_selector, " has units, but their sum or sum_of_squares is missing"));
  }
  const double mean = arm.sum.total / count;
  summary.set_count(count);
  summary.set_mean(metric.kind() == v1::METRIC_KIND_BINARY ? std::min(mean, 1.0) : mean);
  if (metric.kind() != v1::METRIC_KIND_BINARY && arm.sum_of_squares && count > 1) {
    summary.set_variance(
        std::max(0.0, (arm.sum_of_squares->total - arm.sum.total * mean) / (count - 1)));
  }
  return summary;
}

absl::Status AddMetric(const v1::Experiment& experiment, const v1::Metric& metric,
                       const ArmReading& control, const ArmReading& treatment,
                       StageReading& reading) {
  v1::MetricObservation& observation = *reading.report.add_metrics();
  observation.set_name(metric.name());
  RAMPART_ASSIGN_OR_RETURN(*observation.mutable_control(), SummarizeArm(metric, control));
  RAMPART_ASSIGN_OR_RETURN(*observation.mutable_treatment(), SummarizeArm(metric, treatment));

  if (control.count.total == 0) {
    reading.control_gap.Update(NoData(control.count_selector + " shows no traffic"));
  }
  if (!treatment.count.scraped) {
    reading.treatment_gap.Update(NoData(treatment.count_selector + " has no samples"));
  }
  if (const std::optional<absl::Time>& quiet = treatment.count.quiet_until) {
    reading.untreated_until = std::min(reading.untreated_until.value_or(*quiet), *quiet);
  }
  const double units = control.count.total + treatment.count.total;
  const double own_units_each = metric.stage_population() == 0
                                    ? 1
                                    : static_cast<double>(experiment.stage_population()) /
                                          static_cast<double>(metric.stage_population());
  reading.population = std::max(reading.population, units * own_units_each);
  return absl::OkStatus();
}

// A misspelt selector reads as a release without a single error, and would get it promoted.
absl::Status CheckSumExists(const v1::Metric& metric, const ArmReading& control,
                            const ArmReading& treatment) {
  if (control.sum.scraped || treatment.sum.scraped) return absl::OkStatus();
  const double expected =
      metric.baseline_mean() * (control.units_without_sum + treatment.count.total);
  if (expected <= kSurprisingAbsence) return absl::OkStatus();
  return NoData(absl::StrCat("the sum selector of ", Quote(metric.name()),
                             " matches no series, though the baseline predicts about ",
                             FormatNumber(expected),
                             "; correct it, or set allow_missing_sum if there really are none"));
}

}  // namespace

absl::StatusOr<absl::Time> SettledTime(const PrometheusSettings& settings) {
  RAMPART_ASSIGN_OR_RETURN(const absl::Time theirs, PrometheusTime(settings.endpoint));
  return absl::FromUnixMillis(absl::ToUnixMillis(std::min(theirs, absl::Now()) - settings.delay));
}

absl::StatusOr<StageReading> ReadStage(const DriveSettings& settings,
                                       const v1::Experiment& experiment, const Window& window) {
  const ArmReader reader(settings, experiment.experiment_id(), window);
  StageReading reading{.window = window};
  for (const v1::Metric& metric : experiment.metrics()) {
    const MetricSelectors& selectors = settings.metrics.at(metric.name());
    RAMPART_ASSIGN_OR_RETURN(const ArmReading control, reader.Read(selectors, settings.control_arm,
                                                                   FirstScrape::kIsBaseline));
    RAMPART_ASSIGN_OR_RETURN(const ArmReading treatment,
                             reader.Read(selectors, settings.treatment_arm, FirstScrape::kCounts));
    RAMPART_RETURN_IF_ERROR(AddMetric(experiment, metric, control, treatment, reading));
    if (!selectors.allow_missing_sum)
      reading.sum_gap.Update(CheckSumExists(metric, control, treatment));
  }
  return reading;
}

std::string DescribeReading(const StageReading& reading) {
  const auto arm = [](const v1::ArmSummary& summary, const char* name) {
    if (summary.count() == 0) return absl::StrCat("no ", name, " units");
    return absl::StrCat(FormatNumber(summary.mean()), " over ", FormatNumber(summary.count()), " ",
                        name);
  };
  return absl::StrJoin(reading.report.metrics(), "; ", [&](std::string* out, const auto& metric) {
    absl::StrAppend(out, metric.name(), ": ", arm(metric.treatment(), "treated"), ", ",
                    arm(metric.control(), "control"));
  });
}

}  // namespace rampart::cli

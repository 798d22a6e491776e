#include "client/data/increments.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "core/base/text.h"

namespace rampart::data {
namespace {

// The relative error that a mean may carry from the arithmetic that made it.
constexpr double kMeanRounding = 1e-9;

// Whether every variance is that of outcomes of 0 or 1, with the divisor n - 1 or n.
bool HasBinaryVariances(const Series& series, std::size_t metric) {
  bool any = false;
  for (const SeriesEntry& entry : series.entries) {
    for (const ArmEntry& arm : entry.metrics[metric]) {
      const Moments& total = arm.moments;
      if (arm.gap == ArmEntry::kNone && (total.mean() < 0 || total.mean() > 1)) return false;
      if (arm.gap != ArmEntry::kNone || total.count() <= 1) continue;
      const double spread = total.mean() * (1 - total.mean());
      const auto near = [&](double value) { return std::abs(value - spread) <= 1e-9 * spread; };
      if (!near(total.variance()) && !near(total.squared_deviations() / total.count()))
        return false;
      any = any || spread > 0;
    }
  }
  return any;
}

Gain GainOfUnits(const Moments& earlier, const Moments& later, MetricKind kind) {
  const auto [added, repaired] = IncrementBetween(earlier, later);
  const double slack = kMeanRounding * std::abs(later.mean()) * later.count() / added.count();
  if (kind == MetricKind::kBinary) {
    if (added.mean() < -slack || added.mean() > 1 + slack) {
      return {.obstacle = "the new units would have a rate of " + FormatNumber(added.mean())};
    }
    return {Moments::FromRate(added.count(), std::clamp(added.mean(), 0.0, 1.0))};
  }
  if (kind == MetricKind::kCount && added.mean() < 0) {
    if (added.mean() < -slack) return {.obstacle = "the number of events falls"};
    return {Moments::FromSummary(added.count(), 0, 0)};
  }
  // The change comes from earlier units, and is too large to be put down to the few new ones.
  constexpr double kPlausibleDeviations = 3;
  const double distance = std::abs(added.mean() - later.mean());
  const double explained = distance * distance * added.count();
  if (distance > slack + kPlausibleDeviations * std::sqrt(later.variance()) &&
      explained > (later.squared_deviations() - earlier.squared_deviations()) * (1 + 1e-6)) {
    return {.obstacle = "the few new units would have a mean of " + FormatNumber(added.mean())};
  }
  return {added, repaired};
}

Gain GainAt(const Moments& earlier, const ArmEntry& entry, MetricKind kind) {
  if (entry.gap == ArmEntry::kNoRow && !earlier.empty()) return {.obstacle = "a total is missing"};
  if (entry.gap == ArmEntry::kNoOutcome) return {.obstacle = "the outcome is empty"};
  if (entry.gap == ArmEntry::kNoVariance) return {.obstacle = "the variance is empty"};
  return GainBetween(earlier, entry.moments, kind);
}

std::string NameRow(const SeriesEntry& entry, const ArmEntry& arm, const Header& header) {
  const std::string place = entry.Place(arm, header);
  return entry.label.empty() ? place : absl::StrCat(place, " (at ", Quote(entry.label), ")");
}

// The error says where and why the entry gives no stage.
absl::StatusOr<SeriesEntry> Difference(const SeriesEntry& earlier, const SeriesEntry& later,
                                       const std::vector<FileMetric>& metrics,
                                       const Header& header) {
  SeriesEntry stage = later;
  bool grew = false;
  for (std::size_t i = 0; i < metrics.size(); ++i) {
    for (const std::size_t arm : {0, 1}) {
      ArmEntry& entry = stage.metrics[i][arm];
      const Gain gain = GainAt(earlier.metrics[i][arm].moments, entry, metrics[i].kind);
      const auto about = [&](const std::string& what) {
        return absl::StrCat(NameRow(later, entry, header), ": in the ", kArmNames[arm], " of ",
                            Quote(metrics[i].name), ", ", what);
      };
      if (!gain.obstacle.empty()) return absl::InvalidArgumentError(about(gain.obstacle));
      if (gain.repaired) stage.notes.push_back(about(kRepairedVariance));
      entry.moments = gain.moments;
      entry.gap = ArmEntry::kNone;
      grew = grew || !gain.moments.empty();
    }
  }
  if (grew) return stage;
  return absl::InvalidArgumentError(
      absl::StrCat(NameRow(later, later.metrics[0][0], header), ": there are no new units"));
}

void RecogniseBinaryMetrics(Series& series) {
  for (std::size_t i = 0; i < series.table.metrics.size(); ++i) {
    FileMetric& metric = series.table.metrics[i];
    if (metric.kind != MetricKind::kContinuous || !HasBinaryVariances(series, i)) continue;
    metric.kind = MetricKind::kBinary;
    series.table.notes.push_back(absl::StrCat(
        Quote(metric.name), " has outcomes of 0 or 1, so its variances come from its rates"));
  }
}

}  // namespace

Gain GainBetween(const Moments& earlier, const Moments& later, MetricKind kind) {
  if (later.count() < earlier.count()) {
    return {.obstacle = absl::StrCat("the count falls from ", FormatNumber(earlier.count()), " to ",
                                     FormatNumber(later.count()))};
  }
  if (later.count() > earlier.count()) return GainOfUnits(earlier, later, kind);
  if (std::abs(later.mean() - earlier.mean()) > kMeanRounding * std::abs(later.mean())) {
    return {.obstacle = "the mean moves with no new units"};
  }
  return {};
}

absl::Status DifferenceTotals(Series& series, const Header& header) {
  RecogniseBinaryMetrics(series);
  SeriesEntry nothing;
  nothing.metrics.resize(series.table.metrics.size());
  const SeriesEntry* earlier = &nothing;
  std::vector<SeriesEntry> stages;
  std::vector<std::string> obstacles;
  for (const SeriesEntry& entry : series.entries) {
    absl::StatusOr<SeriesEntry> stage = Difference(*earlier, entry, series.table.metrics, header);
    if (!stage.ok()) {
      obstacles.emplace_back(stage.status().message());
      continue;
    }
    for (std::string& obstacle : obstacles) obstacle += "; the row is merged into the next";
    stage->notes.insert(stage->notes.begin(), obstacles.begin(), obstacles.end());
    obstacles.clear();
    stages.push_back(*std::move(stage));
    earlier = &entry;
  }
  if (stages.empty()) {
    return absl::InvalidArgumentError(obstacles.back() + ", and no row gives a stage");
  }
  for (const std::string& obstacle : obstacles) {
    series.table.notes.push_back(obstacle + "; the row is left out until a later one takes it in");
  }
  series.entries = std::move(stages);
  return absl::OkStatus();
}

bool LooksCumulative(const Series& series) {
  // Real totals have the odd falling count, and traffic of its own rarely grows by so much.
  constexpr double kGrowth = 1.25;
  constexpr std::size_t kRowsPerFall = 10;
  std::size_t falls = 0;
  double first = 0;
  std::array<double, 2> last = {0, 0};
  for (const SeriesEntry& entry : series.entries) {
    const auto& [control, treatment] = entry.metrics.front();
    if (control.moments.empty()) continue;
    const std::array<double, 2> counts = {control.moments.count(), treatment.moments.count()};
    if (first == 0) first = counts[0];
    if (counts[0] < last[0] || counts[1] < last[1]) ++falls;
    last = counts;
  }
  return first > 0 && last[0] >= kGrowth * first && falls * kRowsPerFall < series.entries.size() &&
         (falls == 0 || series.entries.size() >= kRowsPerFall);
}

}  // namespace rampart::data

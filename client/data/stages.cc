// From a series to numbered stages.
#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "client/data/increments.h"
#include "client/data/series.h"
#include "client/data/stage_time.h"
#include "client/data/words.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"
#include "core/config/limits.h"

namespace rampart::data {
namespace {

bool HeadersSayCumulative(const Layout& layout) {
  if (layout.per_unit) return false;
  const std::vector<std::string> words =
      Words(layout.header.name(*layout.metrics.front().summary.arms[0][kCount]));
  return std::any_of(words.begin(), words.end(),
                     [](const std::string& word) { return IsOneOf(word, kCumulativeWords); });
}

// The first sign that the outcomes of an entry have not come in yet.
const ArmEntry* PendingArm(const SeriesEntry& entry) {
  for (const auto& [control, treatment] : entry.metrics) {
    if (control.gap == ArmEntry::kNoOutcome) return &control;
    if (treatment.gap == ArmEntry::kNoOutcome) return &treatment;
    if (control.gap == ArmEntry::kNoRow && treatment.gap == ArmEntry::kNoRow) return &control;
  }
  return nullptr;
}

// Recorded as empty, the last days could not be filled in later.
absl::Status DropPendingEntries(Series& series, const Header& header) {
  std::vector<SeriesEntry>& entries = series.entries;
  const auto first = std::find_if_not(entries.rbegin(), entries.rend(), PendingArm).base();
  if (first == entries.end()) return absl::OkStatus();
  const std::string cause = first->Place(*PendingArm(*first), header) + ": there is no outcome";
  if (first == entries.begin())
    return absl::InvalidArgumentError(cause + ", nor in any later stage");
  series.table.notes.push_back(
      absl::StrCat(cause, " yet, so the stages from ", Quote(first->label), " on are left out"));
  entries.erase(first, entries.end());
  return absl::OkStatus();
}

// `variance` is the arm's latest, which stands in for an empty one.
absl::Status FillGap(const FileMetric& metric, std::size_t arm_index, const Layout& layout,
                     const ReadOptions& options, ArmEntry& arm, std::optional<double>& variance,
                     SeriesEntry& entry) {
  const std::string where = entry.Place(arm, layout.header);
  if (arm.gap == ArmEntry::kNoOutcome && !layout.per_unit &&
      options.empty != EmptyOutcomes::kSkip) {
    return absl::InvalidArgumentError(
        where +
        ": there are units but no outcome; --empty skip leaves them out, and --empty zero " +
        "reads an empty sum or number of successes as 0");
  }
  if (arm.gap == ArmEntry::kNoVariance) {
    if (!variance) {
      return absl::InvalidArgumentError(where +
                                        ": the variance is empty, and no earlier stage has one");
    }
    arm.moments = Moments::FromSummary(arm.moments.count(), arm.moments.mean(), *variance);
    entry.notes.push_back(where + ": the variance is empty; that of the stage before is used");
  } else if (arm.gap != ArmEntry::kNone) {
    entry.notes.push_back(absl::StrCat(where, ": ", Quote(metric.name), " has no outcomes for the ",
                                       layout.per_unit ? "stage" : kArmNames[arm_index]));
  } else if (arm.moments.count() > 1) {
    variance = arm.moments.variance();
  }
  return absl::OkStatus();
}

absl::Status FillGaps(Series& series, const Layout& layout, const ReadOptions& options) {
  RAMPART_RETURN_IF_ERROR(DropPendingEntries(series, layout.header));
  const std::vector<FileMetric>& metrics = series.table.metrics;
  std::vector<std::array<std::optional<double>, 2>> variances(metrics.size());
  for (SeriesEntry& entry : series.entries) {
    for (std::size_t i = 0; i < metrics.size(); ++i) {
      for (const std::size_t arm : {0, 1}) {
        RAMPART_RETURN_IF_ERROR(FillGap(metrics[i], arm, layout, options, entry.metrics[i][arm],
                                        variances[i][arm], entry));
      }
    }
  }
  return absl::OkStatus();
}

bool HasOwnNumbers(const Series& series) {
  return std::all_of(series.entries.begin(), series.entries.end(), [](const SeriesEntry& entry) {
    return entry.number >= 1 && entry.number <= kMaxStages &&
           entry.number == std::floor(*entry.number);
  });
}

FileStage ToStage(SeriesEntry entry, int number) {
  FileStage stage{
      .stage = number, .label = std::move(entry.label), .notes = std::move(entry.notes)};
  for (const auto& [control, treatment] : entry.metrics) {
    stage.data.metrics.push_back({control.moments, treatment.moments});
  }
  stage.data.covariances = std::move(entry.covariances);
  return stage;
}

}  // namespace

absl::StatusOr<StageTable> BuildStages(Series series, const Layout& layout,
                                       const ReadOptions& options) {
  constexpr const char* kRisingCounts =
      "the counts rise as running totals do; say which they are with --cumulative or --per-stage";
  const bool cumulative = options.cumulative.value_or(HeadersSayCumulative(layout));
  const std::int64_t last_row = series.entries.back().row;
  if (cumulative) {
    RAMPART_RETURN_IF_ERROR(DifferenceTotals(series, layout.header));
  } else {
    const bool doubtful = !options.cumulative && !layout.per_unit && LooksCumulative(series);
    if (doubtful) series.table.doubts.emplace_back(kRisingCounts);
    if (const absl::Status filled = FillGaps(series, layout, options); !filled.ok()) {
      if (!doubtful) return filled;
      return absl::InvalidArgumentError(absl::StrCat(filled.message(), "; also, ", kRisingCounts));
    }
  }

  const SeriesEntry& last = series.entries.back();
  const bool open = options.now && last.end_time > SecondsSince1970(*options.now);
  series.table.ends_early = last.row != last_row;
  const bool own_numbers = !cumulative && !options.first_stage && HasOwnNumbers(series);
  int number = options.first_stage.value_or(1);
  for (SeriesEntry& entry : series.entries) {
    if (own_numbers) number = static_cast<int>(*entry.number);
    series.table.stages.push_back(ToStage(std::move(entry), number++));
  }
  series.table.stages.back().open = open;
  return std::move(series.table);
}

}  // namespace rampart::data

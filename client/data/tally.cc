#include "client/data/tally.h"

#include <iterator>

#include "absl/strings/str_cat.h"
#include "core/config/limits.h"

namespace rampart::data {
namespace {

constexpr std::size_t kMaxSummaryBytes = std::size_t{512} << 20;

void MergeReadings(std::vector<std::array<Moments, 2>>& into,
                   const std::vector<std::array<Moments, 2>>& later) {
  for (std::size_t i = 0; i < into.size(); ++i) {
    into[i][0].Merge(later[i][0]);
    into[i][1].Merge(later[i][1]);
  }
}

void MergeGroup(RowGroup& into, RowGroup& later) {
  into.rows.Merge(later.rows);
  MergeReadings(into.outcomes, later.outcomes);
  MergeReadings(into.pair_sums, later.pair_sums);
  for (std::size_t i = 0; i < into.empties.size(); ++i) into.empties[i].Merge(later.empties[i]);
  std::move(later.summaries.begin(), later.summaries.end(), std::back_inserter(into.summaries));
}

}  // namespace

absl::Status Tally::Merge(Tally later, const Layout& layout) {
  groups.merge(later.groups);
  for (auto& [key, group] : later.groups) MergeGroup(groups[key], group);
  for (const auto& [label, rows] : later.arms) {
    arms[label].Merge(rows);
    if (arms.size() > kMaxArmLabels) return TooManyArms(layout, rows.first.row);
  }
  for (const auto& [column, seen] : later.evidence) evidence[column].Merge(seen);
  filter_value_seen.resize(layout.filters.size());
  for (std::size_t i = 0; i < later.filter_value_seen.size(); ++i) {
    if (later.filter_value_seen[i]) filter_value_seen[i] = true;
  }
  filtered.Merge(later.filtered);
  without_arm.Merge(later.without_arm);
  not_data.Merge(later.not_data);
  summary_bytes += later.summary_bytes;

  if (groups.size() > std::size_t{2} * kMaxStages) {
    return layout.header.Problem(groups.rbegin()->second.rows.first.row, *layout.stage,
                                 absl::StrCat("there are more than ", kMaxStages, " stages"));
  }
  if (summary_bytes > kMaxSummaryBytes) {
    return absl::InvalidArgumentError(
        "the summaries take more than 512 MiB; select some with --where, or give --per-unit if "
        "each row is one unit");
  }
  return absl::OkStatus();
}

absl::Status TooManyArms(const Layout& layout, std::int64_t row) {
  return layout.header.Problem(row, *layout.arm,
                               absl::StrCat("there are more than ", kMaxArmLabels,
                                            " labels; name the arms' column with --arm-column"));
}

}  // namespace rampart::data

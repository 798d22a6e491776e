// The forms of a summary, each turned into a count, a mean and a variance.
#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "client/data/number.h"
#include "client/data/summaries.h"
#include "client/data/words.h"
#include "core/base/status_macros.h"
#include "core/config/limits.h"

namespace rampart::data {
namespace {

class ArmSummaryReader {
 public:
  ArmSummaryReader(const SummaryRow& row, const StatisticColumns& columns,
                   const ColumnReadings& readings, const Header& header, const ReadOptions& options)
      : row_(row), columns_(columns), header_(header), options_(options) {
    for (std::size_t statistic = 0; statistic < kStatistics; ++statistic) {
      if (!columns[statistic]) continue;
      const std::size_t column = *columns[statistic];
      if (const std::optional<Value> value = ReadNumber(row.cells[column])) {
        values_[statistic] = value->readings[readings.at(column)];
      } else if (options.empty == EmptyOutcomes::kZero &&
                 (statistic == kSum || statistic == kSumOfSquares || statistic == kSuccesses)) {
        values_[statistic] = 0;
      }
    }
  }

  absl::StatusOr<ArmEntry> Read(MetricKind kind, std::vector<std::string>& notes) const {
    RAMPART_RETURN_IF_ERROR(CheckSigns());
    // Totals come first, since a mean beside them is usually rounded.
    const std::initializer_list<Statistic> outcomes = {kSuccesses, kSum, kMean, kRate};
    const std::optional<Statistic> outcome = FirstGiven(outcomes);
    const bool is_total = outcome == kSuccesses || outcome == kSum;
    if (!values_[kCount]) {
      if (outcome && *values_[*outcome] != 0) return Problem(kCount, "is no count");
      return Entry(ArmEntry::kNoRow, kCount);
    }
    const double count = *values_[kCount];
    if (count == 0) {
      if (is_total && *values_[*outcome] != 0) return Problem(*outcome, "belongs to a count of 0");
      return Entry(ArmEntry::kNone, kCount);
    }
    if (!outcome) return Entry(ArmEntry::kNoOutcome, *FirstPresent(outcomes));

    const double mean = *values_[*outcome] / (is_total ? count : 1);
    if (!(std::abs(mean) <= kMaxMagnitude)) return Problem(*outcome, "gives a mean beyond ±1e30");
    if (kind == MetricKind::kBinary) {
      if (!is_total && mean != 0 && LacksItsPercentSign(*columns_[*outcome])) {
        return Problem(*outcome,
                       "stands under a header in percent; give it its %, or rename the column if "
                       "it is a rate from 0 to 1");
      }
      if (mean >= 0 && mean <= 1) {
        return Entry(ArmEntry::kNone, kCount, Moments::FromRate(count, mean));
      }
      return Problem(*outcome, is_total
                                   ? "is not between 0 and the number of trials"
                                   : "is not a rate between 0 and 1; a percentage needs its %");
    }
    if (count <= 1) return Entry(ArmEntry::kNone, kCount, Moments::FromSummary(count, mean, 0));
    return WithVariance(count, mean, *outcome, notes);
  }

 private:
  absl::StatusOr<ArmEntry> WithVariance(double count, double mean, Statistic outcome,
                                        std::vector<std::string>& notes) const {
    const std::initializer_list<Statistic> spreads = {kVariance, kDeviation, kStandardError,
                                                      kSumOfSquares};
    if (!FirstPresent(spreads)) {
      return Problem(outcome,
                     "has no variance beside it; name one with --variance-column or --sd-column, "
                     "or give --rate-column if the outcomes are 0 or 1");
    }
    const std::optional<Statistic> spread = FirstGiven(spreads);
    if (!spread) {
      return Entry(ArmEntry::kNoVariance, *FirstPresent(spreads),
                   Moments::FromSummary(count, mean, 0));
    }
    const double value = *values_[*spread];
    double variance = spread == kVariance ? value : value * value;
    if (spread == kStandardError) variance *= count;
    if (spread == kSumOfSquares) {
      RAMPART_ASSIGN_OR_RETURN(variance, VarianceFromSquares(count, mean, notes));
    } else if (options_.population_variance) {
      variance *= count / (count - 1);
    }
    return Entry(ArmEntry::kNone, kCount, Moments::FromSummary(count, mean, variance));
  }

  absl::StatusOr<double> VarianceFromSquares(double count, double mean,
                                             std::vector<std::string>& notes) const {
    // What rounding to six digits may explain, and below what a double has no digits left.
    constexpr double kRounding = 1e-5;
    constexpr double kNoise = 1e-13;
    const double squares = *values_[kSumOfSquares];
    const double deviations = squares - count * mean * mean;
    if (deviations < -kRounding * squares) {
      return Problem(kSumOfSquares, "is too small for the sum: it gives a negative variance");
    }
    if (deviations < kNoise * squares && (deviations != 0 || std::abs(mean) > 1 / kRounding)) {
      notes.push_back(absl::StrCat(header_.Place(row_.row, *columns_[kSumOfSquares]),
                                   ": the variance is lost in rounding; export it directly"));
    }
    return std::max(deviations, 0.0) / (count - 1);
  }

  // Under "Rate (%)", 0.4 may be 0.4% as typed, or 40% as a spreadsheet stores it.
  bool LacksItsPercentSign(std::size_t column) const {
    const std::string& name = header_.name(column);
    const std::optional<Value> value = ReadNumber(row_.cells[column]);
    return value && value->form != kPercent &&
           (name.find('%') != std::string::npos || HasWord(name, "pct percent percentage"));
  }

  absl::Status CheckSigns() const {
    for (const Statistic statistic :
         {kCount, kVariance, kDeviation, kStandardError, kSumOfSquares}) {
      if (values_[statistic] && *values_[statistic] < 0) return Problem(statistic, "is negative");
    }
    if (values_[kCount] > kMaxCount) return Problem(kCount, "is more than 1e15");
    return absl::OkStatus();
  }

  std::optional<Statistic> FirstGiven(std::initializer_list<Statistic> statistics) const {
    for (const Statistic statistic : statistics) {
      if (values_[statistic]) return statistic;
    }
    return std::nullopt;
  }

  std::optional<Statistic> FirstPresent(std::initializer_list<Statistic> statistics) const {
    for (const Statistic statistic : statistics) {
      if (columns_[statistic]) return statistic;
    }
    return std::nullopt;
  }

  ArmEntry Entry(ArmEntry::Gap gap, Statistic statistic, Moments moments = {}) const {
    return {moments, gap, row_.row, *columns_[statistic]};
  }

  absl::Status Problem(Statistic statistic, const char* cause) const {
    const std::size_t column = *columns_[statistic];
    return header_.Problem(row_.row, column, absl::StrCat(Shown(row_.cells[column]), " ", cause));
  }

  const SummaryRow& row_;
  const StatisticColumns& columns_;
  const Header& header_;
  const ReadOptions& options_;
  std::array<std::optional<double>, kStatistics> values_;
};

}  // namespace

absl::StatusOr<ArmEntry> ReadArmSummary(const SummaryRow& row, const StatisticColumns& columns,
                                        MetricKind kind, const ColumnReadings& readings,
                                        const Header& header, const ReadOptions& options,
                                        std::vector<std::string>& notes) {
  return ArmSummaryReader(row, columns, readings, header, options).Read(kind, notes);
}

}  // namespace rampart::data

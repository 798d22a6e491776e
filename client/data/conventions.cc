#include "client/data/conventions.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "client/data/stage_time.h"
#include "client/data/words.h"
#include "core/base/status_macros.h"

namespace rampart::data {
namespace {

constexpr double kSecondsInLeapYear = 366 * kSecondsInDay;

absl::Status Clash(const Layout& layout, std::size_t column, const Sighting& one,
                   const Sighting& other, const char* cause) {
  const auto& [earlier, later] = one.row < other.row ? std::tie(one, other) : std::tie(other, one);
  return layout.header.Problem(later.row, column,
                               absl::StrCat(Shown(later.text), " and ", Shown(earlier.text),
                                            " in row ", earlier.row, " ", cause));
}

std::optional<std::size_t> ByHabit(const Sighting& cell, bool is_count, char delimiter) {
  const bool has_comma = cell.text.find(',') != std::string::npos;
  // A point between commas is a decimal point, and a count has no three decimals.
  if (delimiter == ',' && has_comma == is_count) return 0;
  if (delimiter == ';' && is_count && !has_comma) return 1;
  return std::nullopt;
}

absl::StatusOr<std::size_t> SettleColumn(std::size_t column, const Evidence& evidence,
                                         std::optional<std::size_t> fallback, const Layout& layout,
                                         const ReadOptions& options) {
  RAMPART_RETURN_IF_ERROR(CheckForms(evidence, layout, column));
  if (options.decimal_mark != DecimalMark::kDetect) {
    const std::size_t chosen = options.decimal_mark == DecimalMark::kPoint ? 0 : 1;
    const Sighting& misfit = evidence.only[1 - chosen];
    if (!misfit.seen()) return chosen;
    return layout.header.Problem(misfit.row, column,
                                 absl::StrCat(Shown(misfit.text), " does not fit --decimal-mark"));
  }
  const auto& [point, comma] = evidence.only;
  if (point.seen() && comma.seen()) {
    return Clash(layout, column, point, comma, "have different decimal marks");
  }
  if (point.seen() || comma.seen()) return point.seen() ? 0 : 1;
  if (fallback || !evidence.ambiguous.seen()) return fallback.value_or(0);
  return layout.header.Problem(
      evidence.ambiguous.row, column,
      absl::StrCat(Shown(evidence.ambiguous.text), " may have decimals or thousands, and no other ",
                   "cell tells; give --decimal-mark point or --decimal-mark comma"));
}

// Without years, a rollout starts after the longest gap in the calendar, which may be in summer.
bool UnwrapYear(std::map<Readings, double>& times) {
  std::set<double> days;
  for (const auto& [date, time] : times) days.insert(time);
  double start = *days.begin();
  double longest_gap = 0;
  double previous = *days.rbegin() - kSecondsInLeapYear;
  for (const double day : days) {
    if (day - previous > longest_gap) std::tie(longest_gap, start) = std::pair(day - previous, day);
    previous = day;
  }
  for (auto& [date, time] : times) time += time < start ? kSecondsInLeapYear : 0;
  return longest_gap > kSecondsInLeapYear / 2;
}

bool GiveSameStages(const std::map<Readings, double>& one,
                    const std::map<Readings, double>& other) {
  std::set<std::pair<double, double>> pairs;
  for (const auto& [date, time] : one) pairs.emplace(time, other.at(date));
  return std::adjacent_find(pairs.begin(), pairs.end(), [](const auto& left, const auto& right) {
           return left.first == right.first || left.second >= right.second;
         }) == pairs.end();
}

double Span(const std::map<Readings, double>& times) {
  const auto [first, last] =
      std::minmax_element(times.begin(), times.end(),
                          [](auto& left, auto& right) { return left.second < right.second; });
  return last->second - first->second;
}

}  // namespace

absl::Status CheckForms(const Evidence& evidence, const Layout& layout, std::size_t column) {
  for (std::size_t second = 1; second < kForms; ++second) {
    for (std::size_t first = 0; first < second; ++first) {
      const bool amounts = first == kPlain && second >= kDollars && second <= kYen;
      const bool dates = first == kDate && second == kDateWithShortYear;
      if (amounts || dates || !evidence.forms[first].seen() || !evidence.forms[second].seen()) {
        continue;
      }
      return Clash(layout, column, evidence.forms[first], evidence.forms[second],
                   second >= kDate ? "cannot be put in order" : "are in different units");
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<std::map<std::size_t, std::size_t>> SettleDecimalMarks(
    const std::map<std::size_t, Evidence>& evidence, const std::set<std::size_t>& counts,
    const Layout& layout, const ReadOptions& options) {
  std::set<std::size_t> in_file;
  for (const auto& [column, seen] : evidence) {
    for (const std::size_t reading : {0, 1}) {
      if (!seen.HasDates() && seen.only[reading].seen()) in_file.insert(reading);
    }
  }
  std::map<std::size_t, std::size_t> readings;
  for (const auto& [column, seen] : evidence) {
    if (seen.HasDates()) continue;
    std::optional<std::size_t> fallback;
    if (in_file.size() == 1) fallback = *in_file.begin();
    if (in_file.empty())
      fallback = ByHabit(seen.ambiguous, counts.contains(column), layout.delimiter);
    RAMPART_ASSIGN_OR_RETURN(readings[column],
                             SettleColumn(column, seen, fallback, layout, options));
  }
  return readings;
}

absl::StatusOr<StageOrder> SettleDates(const std::set<Readings>& dates, const Evidence& evidence,
                                       const Layout& layout, const ReadOptions& options) {
  const std::size_t column = *layout.stage;
  RAMPART_RETURN_IF_ERROR(CheckForms(evidence, layout, column));
  const auto& [month_first, day_first] = evidence.only;
  if (month_first.seen() && day_first.seen()) {
    return Clash(layout, column, month_first, day_first,
                 "differ in the order of day and month; see --date-order");
  }
  const auto problem = [&](const Sighting& cell, const char* cause) {
    return layout.header.Problem(cell.row, column, absl::StrCat(Shown(cell.text), cause));
  };
  const Sighting& without_year = evidence.forms[kDateWithoutYear];
  std::array<std::map<Readings, double>, 2> times;
  std::array<bool, 2> ordered = {true, true};
  for (const std::size_t reading : {0, 1}) {
    if (evidence.only[1 - reading].seen()) continue;
    for (const Readings& date : dates) times[reading][date] = date[reading];
    if (without_year.seen()) ordered[reading] = UnwrapYear(times[reading]);
  }

  const bool undecided = !month_first.seen() && !day_first.seen() && evidence.ambiguous.seen();
  if (undecided && !GiveSameStages(times[0], times[1])) {
    return problem(evidence.ambiguous,
                   " may have the day or the month first, and no other cell tells; give "
                   "--date-order dmy or --date-order mdy");
  }
  // Where both give the same stages, the closer dates are the likelier ones.
  const std::size_t chosen = day_first.seen() || (undecided && Span(times[1]) < Span(times[0]));
  if (!ordered[chosen]) {
    return problem(without_year, " has no year, and the dates span more than half of one");
  }
  const Sighting& short_year = evidence.forms[kDateWithShortYear];
  if (short_year.seen() && options.date_order == DateOrder::kDetect &&
      Span(times[chosen]) >= 365 * kSecondsInDay) {
    return problem(short_year,
                   " may have the year first or last; give --date-order ymd, dmy or mdy");
  }
  return StageOrder{std::move(times[chosen]), !without_year.seen()};
}

}  // namespace rampart::data

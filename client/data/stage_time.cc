#include "client/data/stage_time.h"

#include <algorithm>
#include <cmath>
#include <string>

#include "absl/container/inlined_vector.h"
#include "absl/strings/ascii.h"
#include "client/data/number.h"
#include "client/data/words.h"

namespace rampart::data {
namespace {

// In English, German, French, Spanish, Italian, Portuguese and Dutch.
constexpr std::array<std::string_view, 12> kMonthNames = {
    "jan january januar janv janvier ene enero gen gennaio janeiro januari",
    "feb february februar févr février febrero febbraio fev fevereiro februari",
    "mar march mär märz mrz mars marzo março mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio maio mei",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août ago agosto augustus",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro"};

constexpr std::string_view kWordsAroundDates =
    "t st nd rd th of de at mon monday tue tues tuesday wed wednesday thu thur thurs thursday fri "
    "friday sat saturday sun sunday 年 月 日 년 월 일";

constexpr int kAnyLeapYear = 2000;
constexpr double kSecondsInHour = 3600;

struct Digits {
  int value = 0;
  int length = 0;
};

// At most eight, so that the value cannot overflow.
Digits TakeDigits(std::string_view& text, int most = 8) {
  Digits digits;
  for (; digits.length < most && !text.empty() && absl::ascii_isdigit(text.front());
       ++digits.length) {
    digits.value = digits.value * 10 + (text.front() - '0');
    text.remove_prefix(1);
  }
  return digits;
}

std::string_view TakeWord(std::string_view& text) {
  const auto is_letter = [](char c) { return absl::ascii_isalpha(c) || !absl::ascii_isascii(c); };
  const std::string_view word(text.begin(), std::find_if_not(text.begin(), text.end(), is_letter));
  text.remove_prefix(word.size());
  return word;
}

bool Take(std::string_view& text, char c) {
  if (!text.starts_with(c)) return false;
  text.remove_prefix(1);
  return true;
}

struct TimeOfDay {
  double seconds = 0;
  double utc_offset = 0;
};

// Reads what follows the seconds: "pm", the name of a zone, and an offset.
void TakeHalfDayAndZone(std::string_view& text, int& hour, TimeOfDay& time) {
  Take(text, ' ');
  const std::string_view word = TakeWord(text);
  if (IsOneOf(word, "am pm a p") && hour <= 12) hour = hour % 12 + (word.front() == 'p' ? 12 : 0);
  if (word.size() == 1 && Take(text, '.') && Take(text, 'm')) Take(text, '.');
  Take(text, ' ');
  TakeWord(text);
  const int sign = Take(text, '+') ? 1 : Take(text, '-') ? -1 : 0;
  if (sign == 0) return;
  const int hours = TakeDigits(text, 2).value;
  Take(text, ':');
  time.utc_offset = sign * (hours * kSecondsInHour + TakeDigits(text, 2).value * 60);
}

// Cuts the time out of `text`, which has a colon. Empty if it is no time.
std::optional<TimeOfDay> CutTimeOfDay(std::string& text) {
  std::size_t begin = text.find(':');
  while (begin > 0 && absl::ascii_isdigit(text[begin - 1])) --begin;
  std::string_view rest = std::string_view(text).substr(begin);
  int hour = TakeDigits(rest).value;
  Take(rest, ':');
  const Digits minute = TakeDigits(rest);
  const int second = Take(rest, ':') ? TakeDigits(rest).value : 0;
  if (Take(rest, '.') || Take(rest, ',')) {
    while (!rest.empty() && absl::ascii_isdigit(rest.front())) rest.remove_prefix(1);
  }
  TimeOfDay time;
  TakeHalfDayAndZone(rest, hour, time);
  if (hour > 23 || minute.length != 2 || minute.value > 59 || second > 60) return std::nullopt;
  time.seconds = hour * kSecondsInHour + minute.value * 60 + second;
  text = text.substr(0, begin).append(1, ' ').append(rest);
  return time;
}

struct DateParts {
  absl::InlinedVector<Digits, 4> numbers;
  int named_month = 0;
};

std::optional<DateParts> SplitDate(std::string_view text) {
  DateParts parts;
  while (!text.empty()) {
    if (absl::ascii_isdigit(text.front())) {
      parts.numbers.push_back(TakeDigits(text));
    } else if (const std::string_view word = TakeWord(text); word.empty()) {
      if (std::string_view(" ,./-").find(text.front()) == std::string_view::npos) return {};
      text.remove_prefix(1);
    } else if (!IsOneOf(word, kWordsAroundDates)) {
      const auto month = std::find_if(kMonthNames.begin(), kMonthNames.end(),
                                      [word](auto names) { return IsOneOf(word, names); });
      if (month == kMonthNames.end() || parts.named_month != 0) return std::nullopt;
      parts.named_month = static_cast<int>(month - kMonthNames.begin()) + 1;
    }
  }
  return parts;
}

double StartOfDay(int year, int month, int day) {
  const absl::CivilDay date(year, month, day);
  return date.month() == month && date.day() == day ? SecondsSince1970(date) : kImpossible;
}

Value DateWithYear(Digits year, int first, int second, bool either_order) {
  if (year.length != 2 && year.length != 4) return {{kImpossible, kImpossible}};
  const int full_year = year.length == 4 ? year.value : 2000 + year.value;
  const double month_first = StartOfDay(full_year, first, second);
  return {{month_first, either_order ? StartOfDay(full_year, second, first) : month_first},
          year.length == 4 ? kDate : kDateWithShortYear};
}

Value ReadDateParts(const DateParts& parts, DateOrder order) {
  const auto& numbers = parts.numbers;
  const int month = parts.named_month;
  const auto without_year = [](int first, int second, bool either_order) {
    return Value{DateWithYear({kAnyLeapYear, 4}, first, second, either_order).readings,
                 kDateWithoutYear};
  };
  const std::size_t fields = numbers.size() + (month != 0 ? 1 : 0);
  if (fields == 2 && numbers[0].length <= 2 && numbers.back().length <= 2) {
    return month != 0 ? without_year(month, numbers[0].value, false)
                      : without_year(numbers[0].value, numbers[1].value, true);
  }
  if (fields != 3) return {{kImpossible, kImpossible}};
  if (numbers[0].length == 4 || order == DateOrder::kYearFirst) {
    return DateWithYear(numbers[0], month != 0 ? month : numbers[1].value, numbers.back().value,
                        false);
  }
  return month != 0 ? DateWithYear(numbers[1], month, numbers[0].value, false)
                    : DateWithYear(numbers[2], numbers[0].value, numbers[1].value, true);
}

// Days are taken as written. Hours and instants go by UTC, so a change of clocks keeps the order.
double PlaceInPeriod(double day, const TimeOfDay& time, Period period) {
  constexpr double kMonday = 4 * kSecondsInDay;
  constexpr double kWeek = 7 * kSecondsInDay;
  switch (period) {
    case Period::kWeek:
      return std::floor((day - kMonday) / kWeek) * kWeek + kMonday;
    case Period::kDay:
      return day;
    case Period::kHour:
      return day + std::floor(time.seconds / kSecondsInHour) * kSecondsInHour - time.utc_offset;
    default:
      return day + time.seconds - time.utc_offset;
  }
}

std::optional<StageTime> ReadDate(std::string text, DateOrder order, Period period) {
  std::optional<TimeOfDay> time;
  if (text.find(':') != std::string::npos) {
    time = CutTimeOfDay(text);
    if (!time) return std::nullopt;
  }
  const std::optional<DateParts> parts = SplitDate(text);
  if (!parts) return std::nullopt;
  Value value = ReadDateParts(*parts, order);
  auto& [month_first, day_first] = value.readings;
  if (month_first != day_first) {
    // Wherever dates are written with points, the day comes first.
    const bool dotted = text.find('.') != std::string::npos && day_first != kImpossible;
    if (order == DateOrder::kMonthFirst) {
      day_first = month_first;
    } else if (order == DateOrder::kDayFirst || dotted) {
      month_first = order == DateOrder::kDayFirst ? day_first : kImpossible;
    }
  }
  if (month_first == kImpossible && day_first == kImpossible) return std::nullopt;

  for (double& reading : value.readings) {
    reading = PlaceInPeriod(reading, time.value_or(TimeOfDay()), period);
  }
  if (period == Period::kWeek) return StageTime{value, 7 * kSecondsInDay};
  if (period == Period::kDay || !time) return StageTime{value, kSecondsInDay};
  return StageTime{value, period == Period::kHour ? kSecondsInHour : 0};
}

std::optional<Value> ReadStageNumber(std::string_view text) {
  const std::string_view word = TakeWord(text);
  if (!word.empty()) {
    if (!IsOneOf(word, "stage step phase period day week hour d w s")) return std::nullopt;
    while (Take(text, ' ') || Take(text, '_') || Take(text, '#')) {
    }
  }
  // 01.04 is a day and a month.
  if (text.size() > 2 && text[0] == '0' && absl::ascii_isdigit(text[1]) && text[2] == '.') {
    return std::nullopt;
  }
  if (text.empty() || absl::ascii_isalpha(text.front())) return std::nullopt;
  return ReadNumber(text);
}

}  // namespace

std::optional<StageTime> ReadStageTime(std::string_view cell, DateOrder order, Period period) {
  constexpr std::size_t kLongestDate = 100;
  if (cell.size() > kLongestDate) return std::nullopt;
  std::string text = Fold(cell);
  if (const std::optional<Value> number = ReadStageNumber(text)) return StageTime{*number};
  return ReadDate(std::move(text), order, period);
}

}  // namespace rampart::data

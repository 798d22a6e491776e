#include "client/data/summary_columns.h"

#include <algorithm>
#include <map>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/data/words.h"
#include "core/base/status_macros.h"

namespace rampart::data {
namespace {

using WordList = std::vector<std::string>;

// In the order in which they are tried: order_count_mean is a mean.
constexpr std::array<std::pair<Statistic, std::string_view>, kStatistics> kStatisticWords = {{
    {kSumOfSquares, "sumofsquares sumsquares sumsq sumsqr sumsquared sumofsq sum2 sumx2"},
    {kStandardError, "se sem stderr stderror standarderror"},
    {kDeviation, "sd std stdev stddev stddevsamp standarddeviation stddeviation deviation"},
    {kVariance, "variance var varsamp samplevariance"},
    {kMean, "mean avg average"},
    {kRate, "rate proportion"},
    {kSuccesses, "successes"},
    {kSum, "sum total"},
    {kCount, "count n trials samplesize cnt nobs"},
}};

// These count by themselves, as in "visitors" or "number of errors".
constexpr std::string_view kUnitNouns =
    "users user units unit visitors visitor samples observations participants customers sessions "
    "session requests request visits impressions exposures total size trials";
constexpr std::string_view kSuccessNouns =
    "success conversions conversion converted errors error failures clicks purchases signups";
constexpr std::string_view kCountingWords = "n num number no nb of count total unique";

constexpr std::array<std::string_view, 2> kArmWords = {"c ctrl ctl control baseline a",
                                                       "t treatment treat treated test canary b"};

// Removes the longest run of words that spells one of `choices`, the last of equals.
bool RemoveRun(WordList& words, std::string_view choices) {
  constexpr std::size_t kLongestRun = 4;
  for (std::size_t length = std::min(words.size(), kLongestRun); length > 0; --length) {
    for (std::size_t end = words.size(); end >= length; --end) {
      const auto last = words.begin() + static_cast<std::ptrdiff_t>(end);
      const auto first = last - static_cast<std::ptrdiff_t>(length);
      if (!IsOneOf(absl::StrJoin(first, last, ""), choices)) continue;
      words.erase(first, last);
      return true;
    }
  }
  return false;
}

struct Claim {
  std::size_t column = 0;
  std::size_t arm = 0;
  std::optional<Statistic> statistic;
  std::string metric;
  // What the header means if it is a noun, which yields to a column that names the statistic.
  std::optional<Statistic> noun_statistic;
  std::string noun;
};

std::optional<std::size_t> RemoveArm(WordList& words, const ReadOptions& options) {
  for (const std::size_t arm : {0, 1}) {
    const std::string label = Letters(arm == 0 ? options.control : options.treatment);
    if (!label.empty() && RemoveRun(words, label)) return arm;
  }
  for (const std::size_t arm : {0, 1}) {
    const std::string label = Letters(arm == 0 ? options.control : options.treatment);
    const bool usual = label.empty() || IsOneOf(label, "control treatment");
    if (usual && RemoveRun(words, kArmWords[arm])) return arm;
  }
  return std::nullopt;
}

void ReadNoun(WordList words, Claim& claim) {
  while (words.size() > 1 && RemoveRun(words, kCountingWords)) {
  }
  if (words.size() != 1) return;
  claim.noun = words.front();
  if (IsOneOf(claim.noun, kUnitNouns)) claim.noun_statistic = kCount;
  if (IsOneOf(claim.noun, kSuccessNouns)) claim.noun_statistic = kSuccesses;
}

std::optional<Claim> ReadClaim(const Header& header, std::size_t column, const ReadOptions& options,
                               bool wide) {
  constexpr std::size_t kMostWords = 16;
  Claim claim{.column = column};
  WordList words = Words(header.BareName(column));
  if (words.size() > kMostWords) return std::nullopt;
  if (wide) {
    std::optional<std::size_t> arm = RemoveArm(words, options);
    // As in "Mean (control)".
    if (!arm) arm = RemoveArm(words = Words(header.name(column)), options);
    if (!arm) return std::nullopt;
    claim.arm = *arm;
  }
  RemoveRun(words, kCumulativeWords);
  ReadNoun(words, claim);
  for (const auto& [statistic, names] : kStatisticWords) {
    if (!RemoveRun(words, names)) continue;
    const bool squares = statistic == kSum && RemoveRun(words, "sq sqr squared squares");
    claim.statistic = squares ? kSumOfSquares : statistic;
    claim.metric = absl::StrJoin(words, "_");
    break;
  }
  return claim;
}

// The candidates for each arm and statistic.
using Candidates = std::array<std::array<std::vector<std::size_t>, kStatistics>, 2>;

struct Claims {
  std::map<std::string, Candidates> by_metric;
  // By noun, for successes, and under "" for counts.
  std::map<std::string, Candidates> nouns;
};

Claims GatherClaims(const Header& header, const ReadOptions& options, bool wide) {
  std::vector<Claim> all;
  for (std::size_t column = 0; column < header.size(); ++column) {
    if (auto claim = ReadClaim(header, column, options, wide)) all.push_back(*std::move(claim));
  }
  Claims claims;
  for (const Claim& claim : all) {
    // errors_count is a number of errors, unless there is an errors_mean too.
    const auto completes = [&](const Claim& other) {
      return other.metric == claim.metric &&
             (other.statistic == kMean || other.statistic == kSumOfSquares);
    };
    const bool is_statistic = claim.statistic && (!claim.noun_statistic ||
                                                  std::any_of(all.begin(), all.end(), completes));
    if (is_statistic) {
      claims.by_metric[claim.metric][claim.arm][*claim.statistic].push_back(claim.column);
    } else if (claim.noun_statistic) {
      const std::string noun = claim.noun_statistic == kCount ? "" : claim.noun;
      claims.nouns[noun][claim.arm][*claim.noun_statistic].push_back(claim.column);
    }
  }
  return claims;
}

// The columns that the options name, in place of any detected.
absl::Status ApplyNamedColumns(const Header& header, const ReadOptions& options, bool wide,
                               Candidates& candidates) {
  const auto& named = options.statistic_columns;
  const auto displace = [&](std::initializer_list<Statistic> rivals) {
    if (std::all_of(rivals.begin(), rivals.end(), [&](auto s) { return named[s].empty(); })) return;
    for (const Statistic rival : rivals) candidates[0][rival] = candidates[1][rival] = {};
  };
  displace({kMean, kSum, kSuccesses, kRate});
  displace({kVariance, kDeviation, kStandardError, kSumOfSquares});
  for (std::size_t statistic = 0; statistic < kStatistics; ++statistic) {
    if (named[statistic].empty()) continue;
    const char* flag = StatisticFlag(static_cast<Statistic>(statistic));
    if (named[statistic].size() != (wide ? 2 : 1)) {
      return absl::InvalidArgumentError(absl::StrCat(
          "give ", flag, " once for a table with an arm column, and otherwise twice: for the ",
          "control and then for the treatment"));
    }
    for (std::size_t arm = 0; arm < named[statistic].size(); ++arm) {
      RAMPART_ASSIGN_OR_RETURN(const std::size_t column, header.Find(named[statistic][arm], flag));
      candidates[arm][statistic] = {column};
    }
  }
  return absl::OkStatus();
}

bool IsComplete(const Candidates& candidates, bool wide) {
  return std::all_of(candidates.begin(), candidates.begin() + (wide ? 2 : 1), [](const auto& arm) {
    const auto has = [&](Statistic statistic) { return !arm[statistic].empty(); };
    return has(kCount) &&
           (has(kMean) || has(kRate) || has(kSuccesses) ||
            (has(kSum) && (has(kSumOfSquares) || has(kVariance) || has(kDeviation))));
  });
}

absl::StatusOr<SummaryColumns> Choose(const Header& header, const Candidates& candidates,
                                      bool wide) {
  SummaryColumns chosen;
  for (const std::size_t arm : {0, 1}) {
    for (std::size_t statistic = 0; statistic < kStatistics; ++statistic) {
      const std::vector<std::size_t>& columns = candidates[wide ? arm : 0][statistic];
      if (columns.size() > 1) {
        return absl::InvalidArgumentError(
            absl::StrCat("the columns ", header.List(columns), " may mean the same; choose with ",
                         StatisticFlag(static_cast<Statistic>(statistic))));
      }
      if (!columns.empty()) chosen.arms[arm][statistic] = columns.front();
    }
  }
  return chosen;
}

struct CandidateSet {
  std::string name;
  bool named = false;
  Candidates candidates;
};

std::vector<CandidateSet> ListCandidateSets(Claims claims, const ReadOptions& options) {
  const Candidates bare = claims.by_metric[""];
  const auto& named = options.statistic_columns;
  std::vector<CandidateSet> sets;
  if (std::any_of(named.begin() + 1, named.end(), [](auto& names) { return !names.empty(); })) {
    sets.push_back({"", false, bare});
  } else {
    for (const auto& [noun, candidates] : claims.nouns) {
      if (!noun.empty()) sets.push_back({noun, false, candidates});
    }
    const bool has_successes = !sets.empty() || !bare[0][kSuccesses].empty();
    for (const auto& [metric, candidates] : claims.by_metric) {
      // A rate beside successes is the same metric, rounded.
      const bool only_rate = !candidates[0][kRate].empty() && candidates[0][kMean].empty() &&
                             candidates[0][kSuccesses].empty();
      const bool repeats =
          only_rate && has_successes && (metric.empty() || IsOneOf(metric, kSuccessNouns));
      if (!repeats) sets.push_back({metric, !metric.empty(), candidates});
    }
  }
  for (CandidateSet& set : sets) {
    for (const std::size_t arm : {0, 1}) {
      std::vector<std::size_t>& counts = set.candidates[arm][kCount];
      if (counts.empty()) counts = bare[arm][kCount];
      if (counts.empty()) counts = claims.nouns[""][arm][kCount];
    }
  }
  return sets;
}

}  // namespace

absl::StatusOr<std::vector<SummaryColumns>> FindSummaryColumns(const Header& header,
                                                               const ReadOptions& options,
                                                               bool wide) {
  std::vector<SummaryColumns> found;
  for (CandidateSet& set : ListCandidateSets(GatherClaims(header, options, wide), options)) {
    RAMPART_RETURN_IF_ERROR(ApplyNamedColumns(header, options, wide, set.candidates));
    if (!IsComplete(set.candidates, wide)) continue;
    RAMPART_ASSIGN_OR_RETURN(SummaryColumns columns, Choose(header, set.candidates, wide));
    columns.name = set.name;
    columns.named = set.named;
    found.push_back(std::move(columns));
  }
  return found;
}

const char* StatisticFlag(Statistic statistic) {
  static constexpr std::array<const char*, kStatistics> kFlags = {
      "--count-column", "--mean-column", "--variance-column",       "--sd-column",
      "--se-column",    "--sum-column",  "--sum-of-squares-column", "--successes-column",
      "--rate-column"};
  return kFlags[statistic];
}

}  // namespace rampart::data

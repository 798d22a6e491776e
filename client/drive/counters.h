// What counters gained in a span of time, from their raw samples.
//
// PromQL's increase() would not do: it drops a new series' first value, and with it a canary's
// first errors, and it extrapolates, so adjoining windows do not add up. Here each step between
// two samples belongs to the window that holds the later one, so no event is lost or counted twice.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/time/time.h"

namespace rampart::cli {

// From just after `start` to `end`.
struct Window {
  absl::Time start;
  absl::Time end;

  absl::Duration length() const { return end - start; }
  bool Holds(absl::Time time) const { return time > start && time <= end; }
};

struct CounterSample {
  absl::Time time;
  double value = 0;
};

struct CounterSeries {
  // The process that exports it: its job and instance.
  std::string target;
  // Oldest first, from well before the window.
  std::vector<CounterSample> samples;
};

using Counters = std::vector<CounterSeries>;

// What to make of the values in a process's first scrape, whose age is unknown.
enum class FirstScrape {
  // For a canary, which is new, and whose harm must not be understated.
  kCounts,
  // For a control, which may have been counting for months.
  kIsBaseline,
};

struct CounterGain {
  double total = 0;
  // Whether any series has a sample in the window.
  bool scraped = false;
  // The last moment at which nothing was known to be gained. Unset if the total is 0.
  std::optional<absl::Time> quiet_until;
};

// The processes behind one arm of one metric, as the counters of its units show them.
class Processes {
 public:
  Processes(const Counters& units, FirstScrape first_scrape);

  // Of the units, or of any other counters of the same processes. Never negative. A new series is
  // taken to have started no more than `scrape_interval` before its first sample.
  CounterGain GainIn(const Counters& counters, const Window& window,
                     absl::Duration scrape_interval) const;

 private:
  double Step(const CounterSeries& series, std::size_t index) const;

  FirstScrape first_scrape_;
  std::map<std::string, absl::Time> first_seen_;
  std::map<std::string, std::set<absl::Time>> restarts_;
};

}  // namespace rampart::cli

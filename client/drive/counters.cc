#include "client/drive/counters.h"

#include <algorithm>

namespace rampart::cli {

// A restart shows as a scrape in which all of a process's counters fell. Knowing of it matters for
// rare events: an error series that vanishes at 3 and comes back at 4 has gained 4, not 1.
Processes::Processes(const Counters& units, FirstScrape first_scrape)
    : first_scrape_(first_scrape) {
  for (const CounterSeries& series : units) {
    for (std::size_t i = 0; i < series.samples.size(); ++i) {
      const CounterSample& sample = series.samples[i];
      if (i == 0) {
        absl::Time& first = first_seen_.try_emplace(series.target, sample.time).first->second;
        first = std::min(first, sample.time);
      } else if (sample.value < series.samples[i - 1].value) {
        restarts_[series.target].insert(sample.time);
      }
    }
  }
  // One target may speak for many processes, as a proxy or a recording rule does.
  for (const CounterSeries& series : units) {
    std::set<absl::Time>& restarts = restarts_[series.target];
    for (std::size_t i = 1; i < series.samples.size(); ++i) {
      const double before = series.samples[i - 1].value;
      if (before > 0 && series.samples[i].value >= before) restarts.erase(series.samples[i].time);
    }
  }
}

double Processes::Step(const CounterSeries& series, std::size_t index) const {
  const CounterSample& sample = series.samples[index];
  if (index == 0) {
    const auto first = first_seen_.find(series.target);
    const bool was_watched = first != first_seen_.end() && first->second < sample.time;
    return was_watched || first_scrape_ == FirstScrape::kCounts ? sample.value : 0;
  }
  const CounterSample& previous = series.samples[index - 1];
  bool restarted = sample.value < previous.value;
  if (const auto restarts = restarts_.find(series.target); restarts != restarts_.end()) {
    const auto next = restarts->second.upper_bound(previous.time);
    restarted |= next != restarts->second.end() && *next <= sample.time;
  }
  return restarted ? sample.value : sample.value - previous.value;
}

CounterGain Processes::GainIn(const Counters& counters, const Window& window,
                              absl::Duration scrape_interval) const {
  CounterGain gain;
  for (const CounterSeries& series : counters) {
    for (std::size_t i = 0; i < series.samples.size(); ++i) {
      if (!window.Holds(series.samples[i].time)) continue;
      gain.scraped = true;
      const double step = Step(series, i);
      if (step <= 0) continue;
      gain.total += step;
      const absl::Time before =
          i > 0 ? series.samples[i - 1].time : series.samples[i].time - scrape_interval;
      gain.quiet_until = std::min(gain.quiet_until.value_or(before), before);
    }
  }
  return gain;
}

}  // namespace rampart::cli

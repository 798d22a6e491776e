// A line of progress on standard error that draws over itself.
#pragma once

#include <unistd.h>

#include <cstdio>
#include <string>

#include "absl/time/clock.h"

namespace rampart::cli {

// Draws only on a terminal, once the work has lasted long enough to be noticed, and wipes the line
// when destroyed. Not thread-safe.
class ProgressLine {
 public:
  ProgressLine() = default;
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine() {
    if (drawn_) std::fputs("\r\033[K", stderr);
  }

  // Whether it is time for Show.
  bool Due() const { return on_terminal_ && absl::Now() >= next_; }

  void Show(const std::string& text) {
    next_ = absl::Now() + kInterval;
    drawn_ = true;
    std::fprintf(stderr, "\r%s\033[K", text.c_str());
  }

 private:
  static constexpr absl::Duration kInterval = absl::Milliseconds(200);

  bool on_terminal_ = isatty(STDERR_FILENO) != 0;
  absl::Time next_ = absl::Now() + kInterval;
  bool drawn_ = false;
};

}  // namespace rampart::cli

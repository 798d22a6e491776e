// Prometheus's text format.
#pragma once

#include <initializer_list>
#include <string>
#include <utility>

#include "absl/strings/string_view.h"

namespace rampart::server {

// Not thread-safe.
class Exposition {
 public:
  using Labels = std::initializer_list<std::pair<absl::string_view, absl::string_view>>;

  // Starts the family "rampart_" + `name`, whose samples follow.
  void Family(absl::string_view name, absl::string_view type, absl::string_view help);
  // `suffix` is for the parts of a histogram.
  void Sample(Labels labels, double value, absl::string_view suffix = "");

  // Families of one sample.
  void Counter(absl::string_view name, absl::string_view help, double value);
  void Gauge(absl::string_view name, absl::string_view help, double value);

  std::string Take() && { return std::move(text_); }

 private:
  std::string family_;
  std::string text_;
};

}  // namespace rampart::server

#include "server/monitor/exposition.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"

namespace rampart::server {

void Exposition::Family(absl::string_view name, absl::string_view type, absl::string_view help) {
  family_ = absl::StrCat("rampart_", name);
  absl::StrAppend(&text_, "# HELP ", family_, " ", help, "\n# TYPE ", family_, " ", type, "\n");
}

void Exposition::Sample(Labels labels, double value, absl::string_view suffix) {
  absl::StrAppend(&text_, family_, suffix);
  const char* separator = "{";
  for (const auto& [name, text] : labels) {
    absl::StrAppend(&text_, std::exchange(separator, ","), name, "=\"",
                    absl::StrReplaceAll(text, {{"\\", "\\\\"}, {"\"", "\\\""}, {"\n", "\\n"}}),
                    "\"");
  }
  absl::StrAppendFormat(&text_, "%s %.15g\n", labels.size() > 0 ? "}" : "", value);
}

void Exposition::Counter(absl::string_view name, absl::string_view help, double value) {
  Family(name, "counter", help);
  Sample({}, value);
}

void Exposition::Gauge(absl::string_view name, absl::string_view help, double value) {
  Family(name, "gauge", help);
  Sample({}, value);
}

}  // namespace rampart::server

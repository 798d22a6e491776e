#include "client/drive/prometheus.h"

#include <cmath>
#include <nlohmann/json.hpp>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/cli/values.h"
#include "client/drive/http.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"

namespace rampart::cli {
namespace {

// A long window is fetched in pieces, to stay within Prometheus's limit on samples.
constexpr absl::Duration kLongestQuery = absl::Hours(2);

// With its URL, unless that may hold a secret.
std::string NameEndpoint(const Endpoint& endpoint) {
  const bool is_plain =
      !endpoint.url.empty() && endpoint.url.find_first_of("@?") == std::string::npos;
  return is_plain ? "Prometheus at " + endpoint.url : "Prometheus";
}

absl::Time TimeOfPoint(const nlohmann::json& point) {
  return absl::FromUnixMillis(std::llround(point.at(0).get<double>() * 1000));
}

absl::Status RefusalOf(const HttpReply& reply, const nlohmann::json& body) {
  const bool explains = body.is_object() && body.contains("error");
  const std::string message = absl::StrCat(
      "HTTP ", reply.status, ", ",
      explains ? body.at("error").get<std::string>().substr(0, 300) : "not a query result");
  if (reply.status == 401 || reply.status == 403) return absl::PermissionDeniedError(message);
  if (reply.status == 400 && explains) return absl::InvalidArgumentError(message);
  return absl::UnavailableError(message);
}

// Passes the reply's `result` to `read`, which may throw where it has another shape.
absl::Status Query(const Endpoint& endpoint, const std::string& form, const char* result_type,
                   const std::function<absl::Status(const nlohmann::json&)>& read) {
  RAMPART_ASSIGN_OR_RETURN(
      const HttpReply reply,
      HttpPost(endpoint, "/api/v1/query", "application/x-www-form-urlencoded", form));
  try {
    const auto body = nlohmann::json::parse(reply.body, nullptr, /*allow_exceptions=*/false);
    if (reply.status != 200 || !body.is_object() || body.value("status", "") != "success") {
      return RefusalOf(reply, body);
    }
    if (body.contains("warnings") && !body.at("warnings").empty()) {
      return absl::UnavailableError("the answer may be partial: " +
                                    Quote(body.at("warnings").at(0).get<std::string>()));
    }
    if (body.at("data").at("resultType") != result_type) {
      return absl::InvalidArgumentError("the result is not a list of raw samples");
    }
    return read(body.at("data").at("result"));
  } catch (const nlohmann::json::exception&) {
    return absl::UnavailableError("the reply does not have the form of a counter's samples");
  }
}

// `by_labels` holds the series of the pieces before, which may overlap this one by a sample.
absl::Status AppendSeries(const nlohmann::json& result,
                          std::map<std::string, CounterSeries>& by_labels) {
  for (const nlohmann::json& entry : result) {
    const nlohmann::json& labels = entry.at("metric");
    CounterSeries& series = by_labels[labels.dump()];
    series.target = absl::StrCat(labels.value("job", ""), "/", labels.value("instance", ""));
    for (const nlohmann::json& point : entry.at("values")) {
      const auto text = point.at(1).get<std::string>();
      const CounterSample sample{TimeOfPoint(point), ParseNumber(text).value_or(-1)};
      if (sample.value < 0) {
        return absl::UnavailableError("a counter has the value " + Quote(text));
      }
      if (series.samples.empty() || sample.time > series.samples.back().time) {
        series.samples.push_back(sample);
      }
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<absl::Time> PrometheusTime(const Endpoint& endpoint) {
  absl::Time now;
  const auto read = [&now](const nlohmann::json& result) {
    now = TimeOfPoint(result);
    return absl::OkStatus();
  };
  RAMPART_RETURN_IF_ERROR(
      WithContext(NameEndpoint(endpoint), Query(endpoint, "query=time()", "scalar", read)));
  return now;
}

absl::StatusOr<Counters> FetchCounters(const Endpoint& endpoint, const std::string& selector,
                                       const Window& window) {
  std::map<std::string, CounterSeries> by_labels;
  const auto read = [&](const nlohmann::json& result) { return AppendSeries(result, by_labels); };
  for (absl::Time start = window.start; start < window.end; start += kLongestQuery) {
    const std::int64_t end = absl::ToUnixMillis(std::min(window.end, start + kLongestQuery));
    const std::string query =
        absl::StrCat(selector, "[", end - absl::ToUnixMillis(start) + 1, "ms]");
    const std::string form =
        absl::StrFormat("query=%s&time=%d.%03d", FormEncode(query), end / 1000, end % 1000);
    RAMPART_RETURN_IF_ERROR(
        WithContext("Prometheus: " + selector, Query(endpoint, form, "matrix", read)));
  }
  Counters counters;
  for (auto& entry : by_labels) counters.push_back(std::move(entry.second));
  return counters;
}

}  // namespace rampart::cli

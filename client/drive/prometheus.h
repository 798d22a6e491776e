// Queries to Prometheus. Errors start with "Prometheus". A query that it calls malformed is
// INVALID_ARGUMENT, refused credentials are PERMISSION_DENIED, and all else is UNAVAILABLE.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "client/drive/counters.h"
#include "client/drive/settings.h"

namespace rampart::cli {

// Its own clock, which stamps the samples.
absl::StatusOr<absl::Time> PrometheusTime(const Endpoint& endpoint);

// The raw samples of the selected series. A partial answer, or a value that no counter can have,
// is an error.
absl::StatusOr<Counters> FetchCounters(const Endpoint& endpoint, const std::string& selector,
                                       const Window& window);

}  // namespace rampart::cli

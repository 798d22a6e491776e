// From an address to its page. These wait for the registry, so they must not run on its threads
// or on an I/O thread.
#pragma once

#include "absl/status/statusor.h"
#include "server/dashboard/layout.h"
#include "server/http/router.h"
#include "server/state/registry.h"

namespace rampart::server::dashboard {

inline constexpr std::string_view kRolloutPath = "/experiments/";

// What the request's search box holds, cut to a length that is cheap to look for.
std::string SearchOf(const HttpRequest& request);

// Whether the caller already shows this version of the page.
bool CallerHasVersion(const HttpRequest& request, const std::string& version);

// The content may be left empty when CallerHasVersion.
absl::StatusOr<Page> LoadListPage(Registry& registry, const HttpRequest& request);
absl::StatusOr<Page> LoadRolloutPage(Registry& registry, const HttpRequest& request);

}  // namespace rampart::server::dashboard

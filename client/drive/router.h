// Puts a share into force, through a user's command or a Gateway API HTTPRoute.
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/drive/settings.h"

namespace rampart::cli {

// The largest share up to `fraction` that the router's whole weights can express.
double RoutableShare(const ApplySettings& settings, double fraction);

// The program and arguments that would put `fraction` into force; empty where the share is not
// drive's to set. For an HTTPRoute it reads the route, and changes nothing.
absl::StatusOr<std::vector<std::string>> ShareCommand(const DriveSettings& settings,
                                                      double fraction);

// Runs ShareCommand. After an error the share in force is unknown.
absl::Status ApplyShare(const DriveSettings& settings, double fraction);

}  // namespace rampart::cli

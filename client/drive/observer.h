// The loop of `rampart drive` that only records, while another controller sets the share.
#pragma once

#include "absl/status/statusor.h"
#include "client/cli/exit_code.h"
#include "client/client.h"
#include "client/drive/reporter.h"
#include "client/drive/settings.h"

namespace rampart::cli {

// Records one experiment until it is promoted or rolled back, or a template's newest revision
// until interrupted. A rollout that it cannot measure for `fall_back_after` is stopped, so that
// its gates roll it back. An error means a mistake in the settings.
absl::StatusOr<ExitCode> ObserveRollouts(const DriveSettings& settings,
                                         const client::Client& client, Reporter& reporter);

}  // namespace rampart::cli

// The loop of `rampart drive` that sets the share.
#pragma once

#include "absl/status/statusor.h"
#include "client/cli/exit_code.h"
#include "client/client.h"
#include "client/drive/reporter.h"
#include "client/drive/settings.h"

namespace rampart::cli {

// Records each stage and applies the next share, until a verdict, a fall back or an interrupt.
// An error means a mistake in the settings, found before anything was changed, or that the
// treatment's traffic could not be taken away.
absl::StatusOr<ExitCode> ControlRollout(const DriveSettings& settings, const client::Client& client,
                                        Reporter& reporter);

}  // namespace rampart::cli

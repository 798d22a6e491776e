// Pages of one experiment's journal.
#pragma once

#include "absl/status/statusor.h"
#include "rampart/v1/ramp_service.pb.h"
#include "server/state/experiment_state.h"
#include "server/store/store.h"

namespace rampart::server {

// Each lists no further than `state`, and keeps a page under 3 MiB. INVALID_ARGUMENT for a negative
// page size, and for a token of another list or experiment.
absl::StatusOr<v1::ListStagesResponse> ReadPage(Store& store, const ExperimentState& state,
                                                const v1::ListStagesRequest& request);
absl::StatusOr<v1::ListHistoryResponse> ReadPage(Store& store, const ExperimentState& state,
                                                 const v1::ListHistoryRequest& request);

}  // namespace rampart::server

// Experiment settings, between the API and the core.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "core/config/config.h"
#include "rampart/v1/experiment.pb.h"

namespace google::protobuf {
class FieldMask;
}  // namespace google::protobuf

namespace rampart {

// Applies the defaults. INVALID_ARGUMENT for a bad id, description or enum value; the numbers are
// checked by Rollout::Create.
absl::StatusOr<RolloutConfig> ConfigFromProto(const v1::Experiment& experiment);

// Everything but the id, the description and the status. ConfigFromProto is its exact inverse.
v1::Experiment ConfigToProto(const RolloutConfig& config);

// `current` with the changes that an UpdateExperimentRequest asks for. INVALID_ARGUMENT for an
// unknown path or metric; whether the result is allowed is for Rollout::Reconfigure to say.
absl::StatusOr<v1::Experiment> ApplyUpdate(const v1::Experiment& current,
                                           const v1::Experiment& changes,
                                           const google::protobuf::FieldMask& mask);

}  // namespace rampart

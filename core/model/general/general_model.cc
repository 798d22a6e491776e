#include "core/model/general/general_model.h"

namespace rampart {

absl::StatusOr<std::unique_ptr<Model>> MakeGeneralModel(const RolloutConfig& /*config*/) {
  return absl::UnimplementedError("model: MODEL_GENERAL is not available in this build");
}

}  // namespace rampart

#include "core/model/model.h"

#include "core/model/drift_model.h"
#include "core/model/general/general_model.h"
#include "core/model/per_metric_model.h"
#include "core/model/pooled_model.h"

namespace rampart {

absl::StatusOr<std::unique_ptr<Model>> MakeModel(const RolloutConfig& config) {
  switch (config.model) {
    case ModelKind::kDrift:
      return std::make_unique<PerMetricModel<DriftModel>>(config);
    case ModelKind::kPooled:
      return std::make_unique<PerMetricModel<PooledModel>>(config);
    case ModelKind::kGeneral:
      return MakeGeneralModel(config);
  }
  return absl::InvalidArgumentError("model: is not a known model");
}

}  // namespace rampart

// Recommendations and budgets, from the core to the API. Replies are filled in place, since they
// are on the path of the most frequent calls.
#pragma once

#include "core/config/config.h"
#include "core/ramp/advice.h"
#include "rampart/v1/ramp_service.pb.h"

namespace rampart {

v1::Verdict VerdictToProto(Verdict verdict);
// An unknown value reads as a hold.
Verdict VerdictFromProto(v1::Verdict verdict);

void RecommendationToProto(Recommendation recommendation, v1::RecommendRampResponse& reply);

void ShareCheckToProto(ShareCheck check, v1::CheckRampResponse& reply);

void BudgetToProto(const RolloutConfig& config, const BudgetEstimate& budget,
                   v1::EstimateRemainingBudgetResponse& reply);

}  // namespace rampart

// Sizing a stage from the caller's own draws, between the API and the core.
#pragma once

#include "core/ramp/posterior_draws.h"
#include "rampart/v1/ramp_service.pb.h"

namespace rampart {

// Applies the defaults. The numbers are checked by RecommendFromDraws.
DrawsQuery DrawsQueryFromProto(const v1::RecommendRampFromDrawsRequest& request);

void DrawsRecommendationToProto(DrawsRecommendation recommendation,
                                v1::RecommendRampFromDrawsResponse& reply);

}  // namespace rampart

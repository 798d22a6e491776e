#include "proto/mapping/draws.h"

#include <utility>

namespace rampart {

DrawsQuery DrawsQueryFromProto(const v1::RecommendRampFromDrawsRequest& request) {
  DrawsQuery query;
  query.draws.unit_gain_means = {request.unit_gain_means().begin(),
                                 request.unit_gain_means().end()};
  query.draws.unit_gain_variances = {request.unit_gain_variances().begin(),
                                     request.unit_gain_variances().end()};
  query.draws.past_gains = {request.past_gains().begin(), request.past_gains().end()};
  query.budget = request.budget();
  if (request.has_stage_budget()) query.stage_budget = request.stage_budget();
  if (request.has_stage_tolerance()) query.stage_tolerance = request.stage_tolerance();
  query.population = request.population();
  if (request.has_max_fraction()) query.max_fraction = request.max_fraction();
  query.effective_draws = request.effective_draws();
  return query;
}

void DrawsRecommendationToProto(DrawsRecommendation recommendation,
                                v1::RecommendRampFromDrawsResponse& reply) {
  reply.set_safe_units(recommendation.safe_units);
  reply.set_treatment_fraction(recommendation.treatment_fraction);
  reply.set_explanation(std::move(recommendation.explanation));
  reply.set_nominal_units(recommendation.nominal_units);
  reply.set_too_few_draws(recommendation.too_few_draws);
  reply.set_surviving_draws(recommendation.surviving_draws);
  reply.set_stage_risk(recommendation.stage_risk);
}

}  // namespace rampart

// From posterior draws to a forecast: the moments of the paper's Algorithm 2.
#pragma once

#include "core/model/forecast.h"
#include "core/model/general/gain_draws.h"

namespace rampart {

// Fewer independent draws than this say too little about their own error to be used.
inline constexpr int kMinSurvivingDraws = 30;

struct DrawForecasts {
  // The draws in which the budget is not spent yet. The forecasts are conditional on that.
  int surviving_draws = 0;
  // Takes the draws' moments as exact. Without components if no draw survives.
  Forecast nominal;
  // Moves each moment to the unsafe end of its confidence interval. Without components below
  // kMinSurvivingDraws.
  Forecast cautious;
};

// `draws` must be finite and `budget` positive. `confidence`, in (0.5, 1), is one-sided.
// `efficiency`, in (0, 1], is the effective sample size of one draw.
DrawForecasts ForecastFromDraws(const GainDraws& draws, double budget, double confidence,
                                double efficiency = 1);

}  // namespace rampart

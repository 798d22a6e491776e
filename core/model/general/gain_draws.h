// What a model's posterior draws say about a stage's gain.
#pragma once

#include <vector>

namespace rampart {

// Columns of equal length, with one entry for each draw of a model's parameters. Losses are
// negative. A unit's gain enters by its moments given the draw: with simulated units in their
// place, the simulation's noise would be multiplied by the square of the stage's size.
struct GainDraws {
  std::vector<double> unit_gain_means;
  std::vector<double> unit_gain_variances;
  // The total gain of the units treated so far, imputed under the draw. Empty stands for zeros.
  std::vector<double> past_gains;
};

}  // namespace rampart

// Whether a stage's counts fit the share that it was meant to run at.
#pragma once

namespace rampart {

// True when chance alone would rarely (1 in 10,000) put the counts this far from
// `intended_fraction`, and the gap is also more than 1% of the smaller arm, which the rounding of
// a router or a monitoring system could not explain.
bool IsSampleRatioMismatch(double treated, double control, double intended_fraction);

}  // namespace rampart

// State that a rollout keeps for each of its metrics.
#pragma once

#include "absl/container/inlined_vector.h"

namespace rampart {

// Most rollouts have one metric, and a server holds a million of them, so one needs no allocation.
template <typename T>
using PerMetric = absl::InlinedVector<T, 1>;

}  // namespace rampart

#include "core/stats/normal.h"

#include <boost/math/special_functions/erf.hpp>

namespace rampart {

double NormalQuantile(double probability) {
  using InDoubles = boost::math::policies::policy<boost::math::policies::promote_double<false>>;
  return -std::numbers::sqrt2 * boost::math::erfc_inv(2 * probability, InDoubles());
}

}  // namespace rampart

#include "core/stats/random.h"

#include <boost/random/binomial_distribution.hpp>
#include <boost/random/normal_distribution.hpp>
#include <boost/random/poisson_distribution.hpp>
#include <cmath>

namespace rampart {

double Random::Uniform() { return (static_cast<double>((*this)() >> 12U) + 0.5) * 0x1p-52; }

double Random::Normal() { return boost::random::normal_distribution<double>()(*this); }

// Marsaglia and Tsang's method. Boost's loses its precision at the shapes of large populations.
double Random::Gamma(double shape) {
  if (shape < 1) {
    const double larger = Gamma(shape + 1);
    return larger * std::pow(Uniform(), 1 / shape);
  }
  const double centre = shape - 1.0 / 3;
  const double step = 1 / std::sqrt(9 * centre);
  while (true) {
    const double normal = Normal();
    const double x = step * normal;
    if (x <= -1) continue;
    const double growth = x * (3 + x * (3 + x));
    if (std::log(Uniform()) < normal * normal / 2 + centre * (3 * std::log1p(x) - growth)) {
      return centre * (1 + growth);
    }
  }
}

std::int64_t Random::Binomial(std::int64_t trials, double probability) {
  if (trials == 0 || probability <= 0) return 0;
  if (probability >= 1) return trials;
  return boost::random::binomial_distribution<std::int64_t>(trials, probability)(*this);
}

std::int64_t Random::Poisson(double mean) {
  if (mean <= 0) return 0;
  return boost::random::poisson_distribution<std::int64_t>(mean)(*this);
}

}  // namespace rampart

// Seeded random draws that do not depend on the standard library's implementation.
#pragma once

#include <cstdint>
#include <limits>

namespace rampart {

// A value; a copy repeats the same draws. Each draw takes constant time whatever its parameters.
// Also a UniformRandomBitGenerator (SplitMix64).
class Random {
 public:
  using result_type = std::uint64_t;

  // Streams of one seed are independent, so work can be split by index in any order.
  explicit Random(std::uint64_t seed, std::uint64_t stream = 0)
      : state_(Mix(Mix(seed + kIncrement) ^ stream)) {}

  static constexpr result_type min() { return 0; }
  static constexpr result_type max() { return std::numeric_limits<result_type>::max(); }
  result_type operator()() { return Mix(state_ += kIncrement); }

  // In (0, 1).
  double Uniform();
  double Normal();
  // Scale 1; `shape` above 0.
  double Gamma(double shape);
  // `degrees` above 0.
  double ChiSquared(double degrees) { return 2 * Gamma(degrees / 2); }
  // `trials` at least 0; `probability` in [0, 1].
  std::int64_t Binomial(std::int64_t trials, double probability);
  // `mean` from 0 to 1e18.
  std::int64_t Poisson(double mean);

 private:
  static constexpr std::uint64_t kIncrement = 0x9e3779b97f4a7c15;

  static std::uint64_t Mix(std::uint64_t bits) {
    bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111eb;
    return bits ^ (bits >> 31U);
  }

  std::uint64_t state_;
};

}  // namespace rampart

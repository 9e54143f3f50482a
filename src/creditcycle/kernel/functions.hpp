// Elementary and gamma functions on lanes, each within a few units in the last place.
#pragma once

#include <array>

#include "lanes.hpp"

namespace kernel {

constexpr double kPi = 3.14159265358979323846;
constexpr double kLog2 = 0.69314718055994530942;
constexpr double kLog2Pi = 1.83787706640934548356;

// c[0] + c[1]·x + ..., as two interleaved chains so that neither waits for the other.
template <class V, std::size_t N>
KERNEL_INLINE V polynomial(V x, const std::array<double, N>& c) {
  static_assert(N % 2 == 0);
  const V square = x * x;
  V even = filled<V>(c[N - 2]), odd = filled<V>(c[N - 1]);
#pragma GCC unroll 8
  for (int k = int(N) - 4; k >= 0; k -= 2) {
    even = even * square + c[k];
    odd = odd * square + c[k + 1];
  }
  return even + odd * x;
}

// sign^k / (first + step·k)! for k = 0, 1, ...: the Taylor series of exp, sin and cos.
template <std::size_t N>
constexpr std::array<double, N> taylor(int first, int step, double sign) {
  std::array<double, N> c{};
  double term = 1;
  for (int k = 0, n = 0; k < int(N); ++k, term *= sign) {
    while (n < first + step * k) term /= ++n;
    c[k] = term;
  }
  return c;
}

// Both versions of exp stop at ±708, so that they are never zero or infinite.
KERNEL_INLINE double exp(double x) { return std::exp(clamp(x, 708)); }
KERNEL_INLINE Lanes exp(Lanes x) {
  constexpr double kRound = 0x1.8p52;  // adding this leaves the nearest integer in the low bits
  constexpr double kLog2High = 0x1.62e42feep-1, kLog2Low = 0x1.a39ef35793c76p-33;
  constexpr auto kSeries = taylor<14>(0, 1, 1);
  x = clamp(x, 708);
  const Lanes shifted = x * (1 / kLog2) + kRound;
  const Lanes twos = shifted - kRound;
  const Lanes rest = x - twos * kLog2High - twos * kLog2Low;
  return polynomial(rest, kSeries) * Lanes((Bits(shifted) + 1023) << 52);
}

// For positive, normal x.
KERNEL_INLINE double log(double x) { return std::log(x); }
KERNEL_INLINE Lanes log(Lanes x) {
  constexpr std::uint64_t kRootHalf = 0x3fe6a09e667f3bcd, kOne = 0x3ff0000000000000;
  constexpr std::array<double, 10> kAtanh = {2.0,      2.0 / 3,  2.0 / 5,  2.0 / 7,  2.0 / 9,
                                             2.0 / 11, 2.0 / 13, 2.0 / 15, 2.0 / 17, 2.0 / 19};
  // x = 2^twos · m with m in [√½, √2), and log m = 2 atanh((m − 1)/(m + 1)).
  const Bits moved = Bits(x) + (kOne - kRootHalf);
  const Lanes twos = Lanes((moved >> 52) | 0x4330000000000000) - (0x1p52 + 1023);
  const Lanes m = Lanes((moved & 0x000fffffffffffff) + kRootHalf);
  const Lanes s = (m - 1.0) / (m + 1.0);
  const Lanes result = twos * kLog2 + s * polynomial(s * s, kAtanh);
  return x < HUGE_VAL ? result : x;
}

// log(1 + x) for x > −1. The second term restores what rounding 1 + x lost.
template <class V>
KERNEL_INLINE V log1p(V x) {
  const V rounded = 1.0 + x;
  return log(rounded) + (x - (rounded - 1.0)) / rounded;
}

// logistic(x) and its complement, each accurate however small it is.
template <class V>
struct Logistic {
  V p, q;
  V smaller_odds;  // exp(−|x|)
  V x;

  KERNEL_INLINE explicit Logistic(V argument) : smaller_odds(exp(-abs(argument))), x(argument) {
    const V larger = 1.0 / (1.0 + smaller_odds), smaller = smaller_odds * larger;
    p = x < 0.0 ? smaller : larger;
    q = x < 0.0 ? larger : smaller;
  }

  // log(1 + eˣ), which is −log q.
  KERNEL_INLINE V softplus() const { return max(x, 0.0) + log1p(smaller_odds); }
};

// log Γ(x) and its first three derivatives, for x > 0. The compiler drops those not used.
template <class V>
struct Gamma {
  V log_gamma, digamma, trigamma, tetragamma;

  KERNEL_INLINE explicit Gamma(V x) {
    // Stirling's series at x + 10, brought back through the pairs (x + k)(x + 9 − k).
    constexpr std::array<double, 8> kBernoulli = {1.0 / 6,  -1.0 / 30,     1.0 / 42, -1.0 / 30,
                                                  5.0 / 66, -691.0 / 2730, 7.0 / 6,  -3617.0 / 510};
    std::array<double, 8> zeroth{}, first{}, third{};
#pragma GCC unroll 8
    for (int k = 0; k < 8; ++k) {
      zeroth[k] = kBernoulli[k] / ((2 * k + 2) * (2 * k + 1));
      first[k] = kBernoulli[k] / (2 * k + 2);
      third[k] = kBernoulli[k] * (2 * k + 3);
    }
    const V z = x + 10.0, r = 1.0 / z, r2 = r * r, log_z = log(z), pair_sum = 2.0 * x + 9.0;
    digamma = log_z - 0.5 * r - r2 * polynomial(r2, first);
    trigamma = r + 0.5 * r2 + r * r2 * polynomial(r2, kBernoulli);
    tetragamma = -r2 - r * r2 - r2 * r2 * polynomial(r2, third);
    V product = filled<V>(1.0);
#pragma GCC unroll 5
    for (int k = 0; k < 5; ++k) {
      const V pair = (x + double(k)) * (x + double(9 - k));
      const V inverse = 1.0 / pair, both = pair_sum * inverse;
      product *= pair;
      digamma -= both;
      trigamma += both * both - 2.0 * inverse;
      tetragamma -= 2.0 * both * (both * both - 3.0 * inverse);
    }
    log_gamma = (z - 0.5) * log_z - z + 0.5 * kLog2Pi + r * polynomial(r2, zeroth) - log(product);
  }
};

// Compiled once, for callers that read most of it or are seldom run.
Gamma<double> whole_gamma(double x);
Gamma<Lanes> whole_gamma(Lanes x);

}  // namespace kernel

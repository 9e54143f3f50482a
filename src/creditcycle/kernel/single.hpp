// Single precision, for draws on simulated paths. Each lane of doubles holds two numbers.
#pragma once

#include "random.hpp"

namespace kernel {

using Pairs = float __attribute__((vector_size(8 * kLanes)));

namespace single {

using Words = std::uint32_t __attribute__((vector_size(8 * kLanes)));
using Integers = std::int32_t __attribute__((vector_size(8 * kLanes)));
using Half = float __attribute__((vector_size(4 * kLanes)));
using HalfWords = std::uint32_t __attribute__((vector_size(4 * kLanes)));

KERNEL_INLINE Bits widened(Lanes x) {
  return __builtin_convertvector(HalfWords(__builtin_convertvector(x, Half)), Bits);
}
KERNEL_INLINE Pairs paired(Lanes first, Lanes second) {
  return Pairs(widened(first) | widened(second) << 32);
}
KERNEL_INLINE Lanes first(Pairs x) {
  return __builtin_convertvector(Half(__builtin_convertvector(Bits(x), HalfWords)), Lanes);
}
KERNEL_INLINE Lanes second(Pairs x) { return first(Pairs(Bits(x) >> 32)); }

KERNEL_INLINE bool any_positive(Pairs x) {
  const Bits marks = Bits(Words(x > 0.0f));
  return any_above(Lanes((marks | marks << 32) & 0x3ff0000000000000), Lanes{});
}

KERNEL_INLINE Pairs abs(Pairs x) { return Pairs(Words(x) & 0x7fffffff); }

// In (0, 1): the midpoints of 2²³ equal steps.
KERNEL_INLINE Pairs uniform(Random& random) {
  return Pairs(Words(random.bits()) >> 9 | 0x3f800000) - (1 - 0x1p-24f);
}

// exp(−x) for x ≥ 0. It stops at 80.
KERNEL_INLINE Pairs exp_of_minus(Pairs x) {
  constexpr float kRound = 0x1.8p23f, kLog2High = 0x1.62e4p-1f, kLog2Low = 0x1.7f7d1cp-20f;
  x = -min(x, 80.0f);
  const Pairs shifted = x * float(1 / kLog2) + kRound, twos = shifted - kRound;
  const Pairs r = x - twos * kLog2High - twos * kLog2Low, r2 = r * r;
  const Pairs even = 1.0f + r2 * (0.5f + r2 * (1.0f / 24 + r2 * (1.0f / 720)));
  const Pairs odd = 1.0f + r2 * (1.0f / 6 + r2 * (1.0f / 120 + r2 * (1.0f / 5040)));
  return (even + r * odd) * Pairs((Words(shifted) + 127) << 23);
}

// log((1 + s)/(1 − s)) for |s| ≤ 1/3, or half that if it is small.
template <bool kSmall>
KERNEL_INLINE Pairs twice_atanh(Pairs s) {
  const Pairs s2 = s * s;
  Pairs rest = filled<Pairs>(2.0f / 9);
  if (!kSmall) rest += s2 * (2.0f / 11 + s2 * (2.0f / 13));
  return s * (2.0f + s2 * (2.0f / 3 + s2 * (2.0f / 5 + s2 * (2.0f / 7 + s2 * rest))));
}

// For positive, normal x.
KERNEL_INLINE Pairs log(Pairs x) {
  constexpr std::uint32_t kRootHalf = 0x3f3504f3, kOne = 0x3f800000;
  const Words moved = Words(x) + (kOne - kRootHalf);
  const Pairs twos = __builtin_convertvector(Integers(moved >> 23) - 127, Pairs);
  const Pairs m = Pairs((moved & 0x007fffff) + kRootHalf);
  return twos * float(kLog2) + twice_atanh<true>((m - 1.0f) / (m + 1.0f));
}

// log(1 + x) for x in [0, 1].
KERNEL_INLINE Pairs log1p(Pairs x) { return twice_atanh<false>(x / (2.0f + x)); }

}  // namespace single

// `BetaSampler` with two attempts in each lane. Rounding moves an attempt's margin by about 10⁻⁷
// times the precision, so that must be at most `kMostPrecise`.
class PairedBetaSampler {
 public:
  static constexpr double kMostPrecise = 500;

  struct Attempt {
    Pairs value, log_odds, margin;
  };

  // It draws from the mirror image whose mean is below a half, where nothing large cancels.
  KERNEL_INLINE PairedBetaSampler(Lanes signal, Lanes precision)
      : precision_(single::paired(precision, precision)) {
    const Pairs own = single::paired(signal, signal);
    const Pairs odds = single::exp_of_minus(single::abs(own));
    const Pairs b = precision_ / (1.0f + odds), a = b * odds;
    const Pairs square = single::abs((2.0f * a * b - precision_) / (precision_ - 2.0f));
    Pairs root{};
    for (int i = 0; i < 2 * kLanes; ++i) root[i] = __builtin_sqrtf(square[i]);
    const Pairs spread = a > 1.0f ? root : a;
    signal_ = -single::abs(own);
    side_ = own > 0.0f ? filled<Pairs>(-1.0f) : filled<Pairs>(1.0f);
    inverse_spread_ = 1.0f / spread;
    slope_ = a + spread;
    constant_ = precision_ * single::log1p(odds) - float(2 * kLog2);
  }

  KERNEL_INLINE Attempt attempt(Random& random) const {
    // The uniform is mirrored too, so that a draw moves smoothly as its signal passes 0.
    const Pairs own = single::uniform(random), v = single::uniform(random);
    const Pairs u = side_ < 0.0f ? 1.0f - own : own;
    const Pairs step = single::log(u / (1.0f - u)) * inverse_spread_, x = signal_ + step;
    const Pairs odds = single::exp_of_minus(single::abs(x)), larger = 1.0f / (1.0f + odds);
    const Pairs softplus = max(x, 0.0f) + single::log1p(odds), log_odds = side_ * x;
    return {log_odds < 0.0f ? odds * larger : larger, log_odds,
            constant_ + slope_ * step - precision_ * softplus - single::log(u * u * v)};
  }

 private:
  Pairs precision_, signal_, side_, inverse_spread_, slope_, constant_;
};

}  // namespace kernel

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
#if defined(__AVX512F__)
  const auto narrow = [](Lanes x) {
    return _mm512_castps256_ps512(__builtin_convertvector(x, Half));
  };
  constexpr Integers kInTurn = {0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23};
  return _mm512_permutex2var_ps(narrow(first), __m512i(kInTurn), narrow(second));
#else
  return Pairs(widened(first) | widened(second) << 32);
#endif
}
KERNEL_INLINE Pairs twice(Lanes x) { return paired(x, x); }
KERNEL_INLINE Lanes first(Pairs x) {
  return __builtin_convertvector(Half(__builtin_convertvector(Bits(x), HalfWords)), Lanes);
}
KERNEL_INLINE Lanes second(Pairs x) { return first(Pairs(Bits(x) >> 32)); }

KERNEL_INLINE bool any_positive(Pairs x) {
#if defined(__AVX512F__)
  return _mm512_cmp_ps_mask(x, Pairs{}, _CMP_GT_OQ) != 0;
#elif defined(__AVX2__)
  return _mm256_movemask_ps(_mm256_cmp_ps(x, Pairs{}, _CMP_GT_OQ)) != 0;
#else
  return x[0] > 0 || x[1] > 0 || x[2] > 0 || x[3] > 0;
#endif
}

KERNEL_INLINE Pairs abs(Pairs x) { return Pairs(Words(x) & 0x7fffffff); }

KERNEL_INLINE Pairs sqrt(Pairs x) {
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_ps(0xffff, x);
#elif defined(__AVX2__)
  return _mm256_sqrt_ps(x);
#else
  return Pairs{std::sqrt(x[0]), std::sqrt(x[1]), std::sqrt(x[2]), std::sqrt(x[3])};
#endif
}

// In (0, 1): the midpoints of 2²³ equal steps.
KERNEL_INLINE Pairs uniform(Bits bits) {
  return Pairs(Words(bits) >> 9 | 0x3f800000) - (1 - 0x1p-24f);
}
KERNEL_INLINE Pairs uniform(Random& random) { return uniform(random.bits()); }

// Two pairs, whose first halves come from one sequence and whose second halves from another.
KERNEL_INLINE std::array<Pairs, 2> uniforms(Random& first, Random& second) {
  constexpr std::uint64_t kLow = 0xffffffff;
  const Bits a = first.bits(), b = second.bits();
  return {uniform((a & kLow) | b << 32), uniform(a >> 32 | (b & ~kLow))};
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
  KERNEL_INLINE PairedBetaSampler(Pairs own, Pairs precision) : precision_(precision) {
    const Pairs odds = single::exp_of_minus(single::abs(own));
    const Pairs b = precision_ / (1.0f + odds), a = b * odds;
    const Pairs square = single::abs((2.0f * a * b - precision_) / (precision_ - 2.0f));
    const Pairs spread = a > 1.0f ? single::sqrt(square) : a;
    signal_ = -single::abs(own);
    side_ = own > 0.0f ? filled<Pairs>(-1.0f) : filled<Pairs>(1.0f);
    inverse_spread_ = 1.0f / spread;
    slope_ = a + spread;
    constant_ = precision_ * single::log1p(odds) - float(2 * kLog2);
  }

  // The first half of an attempt, which a loop can work out while it finishes the one before.
  struct Proposal {
    Pairs log_odds, log_density;
  };

  KERNEL_INLINE Proposal propose(Random& random) const {
    const Pairs u = single::uniform(random);
    return propose(u, single::uniform(random));
  }

  KERNEL_INLINE Proposal propose(Pairs own, Pairs v) const {
    // The uniform is mirrored too, so that a draw moves smoothly as its signal passes 0.
    const Pairs u = side_ < 0.0f ? 1.0f - own : own;
    return {single::log(u / (1.0f - u)), single::log(u * u * v)};
  }

  KERNEL_INLINE Attempt attempt(const Proposal& proposal) const {
    const Pairs step = proposal.log_odds * inverse_spread_, x = signal_ + step;
    const Pairs odds = single::exp_of_minus(single::abs(x)), larger = 1.0f / (1.0f + odds);
    const Pairs softplus = max(x, 0.0f) + single::log1p(odds), log_odds = side_ * x;
    return {log_odds < 0.0f ? odds * larger : larger, log_odds,
            constant_ + slope_ * step - precision_ * softplus - proposal.log_density};
  }

 private:
  Pairs precision_, signal_, side_, inverse_spread_, slope_, constant_;
};

}  // namespace kernel

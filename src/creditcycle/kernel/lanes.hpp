// Vectors of doubles, as wide as the instruction set allows. A lane holds one path, one start or
// one draw. Code that is a template on V runs on `Lanes` and on a plain `double` alike.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

#define KERNEL_INLINE inline __attribute__((always_inline))
// For what runs once in a call from Python. It compiles far sooner.
#define KERNEL_SETUP __attribute__((cold, noinline))

namespace kernel {

#if defined(__AVX512F__)
constexpr int kLanes = 8;
#elif defined(__AVX2__)
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif

using Lanes = double __attribute__((vector_size(8 * kLanes)));
using Bits = std::uint64_t __attribute__((vector_size(8 * kLanes)));
using Truth = decltype(Lanes{} < Lanes{});

template <class V>
constexpr int width_of = sizeof(V) / sizeof(double);

// The same number in every lane.
template <class V = Lanes, class Number>
KERNEL_INLINE V filled(Number x) {
  return x - V{};
}

KERNEL_INLINE double lane(double x, int) { return x; }
KERNEL_INLINE double lane(Lanes x, int i) { return x[i]; }
KERNEL_INLINE void set_lane(double& x, int, double value) { x = value; }
KERNEL_INLINE void set_lane(Lanes& x, int i, double value) { x[i] = value; }

// The first `count` lanes, from or to memory of any alignment.
KERNEL_INLINE Lanes load(const double* from, int count = kLanes) {
  Lanes x{};
  count == kLanes ? std::memcpy(&x, from, sizeof x) : std::memcpy(&x, from, count * sizeof *from);
  return x;
}
KERNEL_INLINE void store(double* to, Lanes x, int count = kLanes) {
  count == kLanes ? std::memcpy(to, &x, sizeof x) : std::memcpy(to, &x, count * sizeof *to);
}

// A scalar function on each lane in turn: for work done once, not for inner loops.
template <class V, class Function>
V per_lane(V x, Function function) {
  for (int i = 0; i < width_of<V>; ++i) set_lane(x, i, function(lane(x, i)));
  return x;
}

KERNEL_INLINE double sum(double x) { return x; }
KERNEL_INLINE double sum(Lanes x) {
#if defined(__AVX512F__)
  x += Lanes{x[4], x[5], x[6], x[7], x[0], x[1], x[2], x[3]};
  x += Lanes{x[2], x[3], x[0], x[1], x[6], x[7], x[4], x[5]};
  return x[0] + x[1];
#elif defined(__AVX2__)
  return (x[0] + x[2]) + (x[1] + x[3]);
#else
  return x[0] + x[1];
#endif
}

// Σ weights[k]·x[k]. A short loop would spend more on its turns than on the products.
KERNEL_INLINE Lanes weighted_sum(int count, const double* weights, const Lanes* x) {
  Lanes even{}, odd{};
  for (; count > 7; count -= 2, weights += 2, x += 2)
    even += weights[0] * x[0], odd += weights[1] * x[1];
  switch (count) {
    case 7:
      even += weights[6] * x[6];
      [[fallthrough]];
    case 6:
      odd += weights[5] * x[5];
      [[fallthrough]];
    case 5:
      even += weights[4] * x[4];
      [[fallthrough]];
    case 4:
      odd += weights[3] * x[3];
      [[fallthrough]];
    case 3:
      even += weights[2] * x[2];
      [[fallthrough]];
    case 2:
      odd += weights[1] * x[1];
      [[fallthrough]];
    case 1:
      even += weights[0] * x[0];
  }
  return even + odd;
}

// Whether a > b in any lane.
KERNEL_INLINE bool any_above(double a, double b) { return a > b; }
KERNEL_INLINE bool any_above(Lanes a, Lanes b) {
#if defined(__AVX512F__)
  return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ) != 0;
#elif defined(__AVX2__)
  return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ)) != 0;
#else
  return a[0] > b[0] || a[1] > b[1];
#endif
}

// The lanes in which a > b. `pack` writes those side by side, and may spoil what follows them up to
// a whole vector. `unpack` reads them back, with zeros in the other lanes.
class Chosen {
 public:
#if defined(__AVX512F__)
  KERNEL_INLINE Chosen(Lanes a, Lanes b) : mask_(_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ)) {}
  KERNEL_INLINE void pack(Lanes x, void* to) const {
    _mm512_storeu_pd(to, _mm512_maskz_compress_pd(mask_, x));
  }
  KERNEL_INLINE Lanes unpack(const double* from) const {
    return _mm512_maskz_expand_pd(mask_, load(from));
  }
#else
  KERNEL_INLINE Chosen(Lanes a, Lanes b) {
    for (int i = 0; i < kLanes; ++i) mask_ |= unsigned(a[i] > b[i]) << i;
  }
  KERNEL_INLINE void pack(Lanes x, void* to) const {
    for (int i = 0, k = 0; i < kLanes; k += mask_ >> i++ & 1) {
      const std::uint64_t word = Bits(x)[i];
      std::memcpy(static_cast<char*>(to) + k * sizeof word, &word, sizeof word);
    }
  }
  KERNEL_INLINE Lanes unpack(const double* from) const {
    Bits x, kept;
    for (int i = 0; i < kLanes; from += mask_ >> i++ & 1) {
      x[i] = Bits(filled(*from))[0], kept[i] = 0 - std::uint64_t(mask_ >> i & 1);
    }
    return Lanes(x & kept);
  }
#endif
  KERNEL_INLINE int count() const { return __builtin_popcount(mask_); }
  explicit operator bool() const { return mask_ != 0; }

 private:
  unsigned mask_ = 0;
};

// These three hand on a NaN in their first argument.
template <class V, class Bound>
KERNEL_INLINE V max(V x, Bound bound) {
  return x < bound ? filled<V>(bound) : x;
}
template <class V, class Bound>
KERNEL_INLINE V min(V x, Bound bound) {
  return x > bound ? filled<V>(bound) : x;
}
template <class V>
KERNEL_INLINE V clamp(V x, double limit) {
  return min(max(x, -limit), limit);
}

KERNEL_INLINE double abs(double x) { return std::fabs(x); }
KERNEL_INLINE Lanes abs(Lanes x) { return Lanes(Bits(x) & ~(1ULL << 63)); }

KERNEL_INLINE double sqrt(double x) { return std::sqrt(x); }
KERNEL_INLINE Lanes sqrt(Lanes x) {
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_pd(0xff, x);
#elif defined(__AVX2__)
  return _mm256_sqrt_pd(x);
#else
  return Lanes{std::sqrt(x[0]), std::sqrt(x[1])};
#endif
}

// 1/√x for finite x > 0.
template <class V>
KERNEL_INLINE V inverse_sqrt(V x) {
#if defined(__AVX512F__)
  if constexpr (width_of<V> > 1) {
    // A 14-bit guess and one step of fourth order leave the divider free.
    const V guess = _mm512_maskz_rsqrt14_pd(0xff, x);
    const V miss = 1.0 - x * guess * guess;
    return guess + guess * miss * (0.5 + miss * (0.375 + miss * 0.3125));
  }
#endif
  return 1.0 / sqrt(x);
}

}  // namespace kernel

// Random numbers keyed by seed, path and purpose, so that threads and workers change nothing and
// two runs that differ in one input still share their draws.
#pragma once

#include "functions.hpp"

namespace kernel {

// SplitMix64, one sequence a path. U is `Bits` for a path a lane, or `std::uint64_t` for one path.
template <class U>
class RandomOf {
 public:
  using V = std::conditional_t<std::is_same_v<U, Bits>, Lanes, double>;

  RandomOf(std::uint64_t seed, U path) : key_(mix(mix(seed + kStep) + mix(path * kStep))) {}

  // Jump to a numbered stretch of each path's sequence. Stretches are 2³² draws long.
  KERNEL_INLINE void stream(std::uint64_t number) {
    state_ = key_ + (number << 32) * kStep;
    has_spare_ = false;
  }

  KERNEL_INLINE U bits() { return mix(state_ += kStep); }

  // In (0, 1): the midpoints of 2⁵² equal steps.
  KERNEL_INLINE V uniform() {
    const U word = (bits() >> 12) | 0x3ff0000000000000;
    V one_to_two;
    std::memcpy(&one_to_two, &word, sizeof word);
    return one_to_two - (1 - 0x1p-53);
  }

  // Box and Muller's pair, from the sine and cosine of half its angle.
  KERNEL_INLINE V normal() {
    has_spare_ = !has_spare_;
    if (!has_spare_) return spare_;
    constexpr auto kSine = taylor<10>(1, 2, -1), kCosine = taylor<10>(0, 2, -1);
    const V radius = sqrt(-2.0 * log(uniform())), half = kPi * (uniform() - 0.5);
    const V sine = half * polynomial(half * half, kSine), cosine = polynomial(half * half, kCosine);
    spare_ = 2.0 * radius * sine * cosine;
    return radius * (cosine - sine) * (cosine + sine);
  }

  // A sequence of its own for each key. It is cheap, so the keys must not be evenly spaced by the
  // step of a sequence: they are random numbers, or near one.
  static KERNEL_INLINE RandomOf keyed(U key) { return RandomOf(key * 0xd1342543de82ef95); }

  // Numbered sequences that leave this one where it is.
  KERNEL_INLINE RandomOf fork(std::uint64_t number) const { return keyed(mix(state_) + number); }

  // A new sequence, for the price of one number of this one.
  KERNEL_INLINE RandomOf split() { return RandomOf(bits()); }

  // A sequence for one lane alone, for loops whose length differs much between lanes.
  RandomOf<std::uint64_t> branch(int lane) const { return {state_[lane], 0}; }

 private:
  KERNEL_INLINE explicit RandomOf(U key) : key_(key) {}

  static constexpr std::uint64_t kStep = 0x9e3779b97f4a7c15;

  template <class Word>
  static KERNEL_INLINE Word mix(Word z) {
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
  }

  U key_, state_ = key_;
  V spare_{};
  bool has_spare_ = false;
};

using Random = RandomOf<Bits>;
using ScalarRandom = RandomOf<std::uint64_t>;

// The sequences of the paths `first`, `first + 1`, ...
inline Random random_for(std::uint64_t seed, std::uint64_t first) {
  Bits paths{};
  for (int i = 0; i < kLanes; ++i) paths[i] = first + i;
  return {seed, paths};
}

}  // namespace kernel

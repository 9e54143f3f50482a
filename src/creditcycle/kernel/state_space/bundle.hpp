// Several vectors of draws, worked on in step. Recursions then never wait for their last result,
// and a table is read once for all of them.
#pragma once

#include <algorithm>

#include "lanes.hpp"

namespace kernel {

struct Bundle {
  static constexpr int kVectors = 4, kSize = kVectors * kLanes;

  Lanes part[kVectors];

  // The bundle of make(0), make(1), ...
  template <class Make>
  static KERNEL_INLINE Bundle of(Make make) {
    return {{make(0), make(1), make(2), make(3)}};
  }
  static KERNEL_INLINE Bundle all(double x) {
    return of([&](int) { return filled(x); });
  }

  // The first `count` draws, from or to memory.
  static KERNEL_INLINE Bundle read(const double* from, int count) {
    return of([&](int k) {
      return count > k * kLanes ? load(from + k * kLanes, std::min(count - k * kLanes, kLanes))
                                : Lanes{};
    });
  }
  void write(double* to, int count) const {
    for (int k = 0; k * kLanes < count; ++k) {
      store(to + k * kLanes, part[k], std::min(count - k * kLanes, kLanes));
    }
  }
};

KERNEL_INLINE Bundle operator+(const Bundle& a, const Bundle& b) {
  return Bundle::of([&](int k) { return a.part[k] + b.part[k]; });
}
KERNEL_INLINE Bundle operator-(const Bundle& a, const Bundle& b) {
  return Bundle::of([&](int k) { return a.part[k] - b.part[k]; });
}
KERNEL_INLINE Bundle operator*(const Bundle& a, const Bundle& b) {
  return Bundle::of([&](int k) { return a.part[k] * b.part[k]; });
}
KERNEL_INLINE Bundle operator*(double a, const Bundle& b) { return Bundle::all(a) * b; }
KERNEL_INLINE Bundle operator*(const Bundle& a, double b) { return b * a; }
KERNEL_INLINE void operator+=(Bundle& a, const Bundle& b) { a = a + b; }
KERNEL_INLINE void operator-=(Bundle& a, const Bundle& b) { a = a - b; }

// The sum of a·b over the vectors.
KERNEL_INLINE Lanes dot(const Bundle& a, const Bundle& b) {
  return a.part[0] * b.part[0] + a.part[1] * b.part[1] + a.part[2] * b.part[2] +
         a.part[3] * b.part[3];
}

}  // namespace kernel

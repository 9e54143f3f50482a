// Small vectors and matrices on the stack. M is their size, or 0 where only `m` tells it.
#pragma once

#include "lanes.hpp"

namespace kernel {

constexpr int kMaxFactors = 24;
constexpr int kLargestUnrolled = 7;  // the most factors that code is compiled for one by one

template <class V, int M>
using Vector = V[M ? M : kMaxFactors];

template <class V, int M>
using Square = Vector<V, M>[M ? M : kMaxFactors];

// The lower triangle holds a symmetric matrix.
template <class Matrix>
KERNEL_INLINE auto& lower(Matrix& a, int i, int j) {
  return i > j ? a[i][j] : a[j][i];
}

template <class V>
KERNEL_INLINE V dot(int m, const V* x, const V* y) {
  V total{};
  for (int k = 0; k < m; ++k) total += x[k] * y[k];
  return total;
}

// A period's information scaled to a trace of 1, and its gradient scaled to give the same score.
template <class V, int M>
struct Sums {
  Square<V, M> information;
  Vector<V, M> gradient;
};

}  // namespace kernel

// Eigenvalues of a small symmetric matrix by Jacobi rotations, which have no branch and so suit
// lanes. M is the matrix's size, or 0 where only `m` tells it.
#pragma once

#include "score_driven/scaled_score.hpp"

namespace kernel {

template <class V, int M>
using Square = V[M ? M : kMaxFactors][M ? M : kMaxFactors];

// The lower triangle holds a symmetric matrix.
template <class Matrix>
KERNEL_INLINE auto& lower(Matrix& a, int i, int j) {
  return i > j ? a[i][j] : a[j][i];
}

// Zeroes a[q][p], for p < q, and turns rows p and q of the basis with it.
template <class V, int M>
KERNEL_INLINE void rotate(int m, int p, int q, Square<V, M>& a, Square<V, M>& basis) {
  const V difference = a[q][q] - a[p][p], off = a[q][p];
  const V distance = abs(difference) + 1e-140;  // with nothing to zero, the angle is then zero
  const V inverse_radius = inverse_sqrt(distance * distance + 4.0 * off * off);
  const V cosine_squared = 0.5 + 0.5 * distance * inverse_radius;
  const V secant = inverse_sqrt(cosine_squared), c = cosine_squared * secant;
  const V s = (difference < 0.0 ? -off : off) * inverse_radius * secant;
  const V shift = s * secant * off;
  a[p][p] -= shift;
  a[q][q] += shift;
  a[q][p] = V{};
  const auto turn = [c, s](V& x, V& y) {
    const V old = x;
    x = c * old - s * y;
    y = s * old + c * y;
  };
  for (int k = 0; k < m; ++k) {
    if (k != p && k != q) turn(lower(a, k, p), lower(a, k, q));
    turn(basis[p][k], basis[q][k]);
  }
}

// For `a` of trace 1. An entry at the level of rounding counts as zero whatever its neighbours.
template <class V, int M>
KERNEL_INLINE bool is_diagonal(int m, const Square<V, M>& a, double tolerance) {
  V excess{};
  for (int q = 1; q < m; ++q) {
    const V allowed = tolerance * tolerance * a[q][q];
    for (int p = 0; p < q; ++p) excess = max(excess, a[q][p] * a[q][p] - abs(allowed * a[p][p]));
  }
  return !any_above(excess, filled<V>(1e-32));
}

template <class V, int M>
KERNEL_INLINE void diagonalise(int m, Square<V, M>& a, Square<V, M>& basis, double tolerance) {
  // Pairs meet as in a round-robin tournament: those of one round do not wait for each other.
  const int rounds = m - 1 + m % 2;
  const auto meet = [&](int round, int k) __attribute__((always_inline)) {
    const int i = (round + k) % rounds, j = k ? (round + rounds - k) % rounds : rounds;
    if (j < m) rotate<V, M>(m, i < j ? i : j, i < j ? j : i, a, basis);
  };
  for (int sweep = 0; sweep < 30 && !is_diagonal<V, M>(m, a, tolerance); ++sweep) {
    const int pairs = (rounds + 1) / 2;
    if constexpr (M > 0) {
#pragma GCC unroll 28
      for (int k = 0; k < rounds * pairs; ++k) meet(k / pairs, k % pairs);
    } else {
      for (int k = 0; k < rounds * pairs; ++k) meet(k / pairs, k % pairs);
    }
  }
}

}  // namespace kernel

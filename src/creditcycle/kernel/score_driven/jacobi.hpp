// I^(−1/2) ∇ from the eigenvalues of I, which may be singular. They come from Jacobi rotations,
// which have no branch and so suit lanes.
#pragma once

#include "score_driven/small.hpp"

namespace kernel {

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
    if constexpr (M > 0 && width_of<V> > 1) {  // a single point seldom comes here
#pragma GCC unroll 28
      for (int k = 0; k < rounds * pairs; ++k) meet(k / pairs, k % pairs);
    } else {
      for (int k = 0; k < rounds * pairs; ++k) meet(k / pairs, k % pairs);
    }
  }
}

// A period's eigendecomposition, laid out in m·(m + 3) numbers. T is V or const V.
template <class T>
struct Spectrum {
  T* basis;          // (m, m), an eigenvector a row
  T* eigenvalues;    // (m,)
  T* inverse_roots;  // (m,) or their squares; zero for an eigenvalue that counts as zero
  T* gradient;       // (m,), ∇ in the basis

  Spectrum(T* memory, int m)
      : basis(memory),
        eigenvalues(basis + m * m),
        inverse_roots(eigenvalues + m),
        gradient(inverse_roots + m) {}
};

// `latest` (m, m) is any orthogonal basis to start from, and is left holding the eigenvectors.
// With `kTwice` the root is applied twice, which gives I⁻¹ ∇.
template <class V, int M, bool kTwice = false>
KERNEL_INLINE void root_by_eigenvalues(int m, const Sums<V, M>& sums, double tolerance, V* latest,
                                       Spectrum<V> out, V* score) {
  constexpr double kZeroEigenvalue = 1e-10;  // of the largest
  Square<V, M> basis, rotated;
  for (int i = 0; i < m; ++i) {
    Vector<V, M> image;
    for (int j = 0; j < m; ++j) basis[i][j] = latest[i * m + j];
    for (int j = 0; j < m; ++j) {
      image[j] = V{};
      for (int k = 0; k < m; ++k) image[j] += lower(sums.information, j, k) * basis[i][k];
    }
    for (int j = 0; j <= i; ++j) rotated[i][j] = dot(m, image, basis[j]);
  }
  diagonalise<V, M>(m, rotated, basis, tolerance);

  V largest{};
  for (int i = 0; i < m; ++i) largest = max(largest, rotated[i][i]);
  for (int j = 0; j < m; ++j) score[j] = V{};
  for (int i = 0; i < m; ++i) {
    const V eigenvalue = rotated[i][i], along = dot(m, basis[i], sums.gradient);
    const V inverse_root = inverse_sqrt(max(eigenvalue, 1e-300));
    const V power = kTwice ? inverse_root * inverse_root : inverse_root;
    const V kept = eigenvalue > kZeroEigenvalue * largest ? power : V{};
    out.eigenvalues[i] = eigenvalue;
    out.inverse_roots[i] = kept;
    out.gradient[i] = along;
    for (int j = 0; j < m; ++j) {
      score[j] += kept * along * basis[i][j];
      latest[i * m + j] = out.basis[i * m + j] = basis[i][j];
    }
  }
}

// In the eigenbasis, the derivative of a function of a matrix multiplies entry (i, j) by the
// function's divided difference. For λ^(−1/2) that is −1/(rᵢ rⱼ (rᵢ + rⱼ)) with r = √λ, which needs
// no gap between eigenvalues. Between a kept and a dropped one it is how the null space moves.
template <bool kTwice, class V>
KERNEL_INLINE V divided_difference(const Spectrum<const V>& s, int i, int j) {
  const V a = s.inverse_roots[i], b = s.inverse_roots[j], both = a * b;
  const V gap = max(abs(s.eigenvalues[i] - s.eigenvalues[j]), 1e-300);
  if (kTwice) return both > 0.0 ? -both : (a + b) / gap;
  return (both > 0.0 ? -both * both : a + b) / (both > 0.0 ? a + b : gap);
}

// `bar.information` is twice the derivative, which makes it symmetric.
template <class V, int M, bool kTwice = false>
KERNEL_INLINE void reverse_by_eigenvalues(int m, Spectrum<const V> spectrum, const V* score_bar,
                                          Sums<V, M>& bar) {
  const V* basis = spectrum.basis;
  Square<V, M> rotated_bar;
  Vector<V, M> along, half;
  for (int i = 0; i < m; ++i) along[i] = dot(m, basis + i * m, score_bar);
  for (int i = 0; i < m; ++i) {
    for (int j = 0; j <= i; ++j) {
      rotated_bar[i][j] = divided_difference<kTwice>(spectrum, i, j) *
                          (along[i] * spectrum.gradient[j] + along[j] * spectrum.gradient[i]);
    }
  }
  for (int j = 0; j < m; ++j) {
    bar.gradient[j] = V{};
    for (int i = 0; i < m; ++i) {
      bar.gradient[j] += along[i] * spectrum.inverse_roots[i] * basis[i * m + j];
      half[i] = V{};
      for (int k = 0; k < m; ++k) half[i] += lower(rotated_bar, i, k) * basis[k * m + j];
    }
    for (int l = 0; l <= j; ++l) {
      bar.information[j][l] = V{};
      for (int i = 0; i < m; ++i) bar.information[j][l] += half[i] * basis[i * m + l];
    }
  }
}

}  // namespace kernel

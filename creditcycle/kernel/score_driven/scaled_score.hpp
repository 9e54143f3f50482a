// The scaled score s = I^(−1/2) ∇ of one period, with ∇ = Σ g z and I = Σ h z z', and its reverse.
#pragma once

#include "lanes.hpp"

namespace kernel {

constexpr int kMaxFactors = 24;

// The rows of a period that share their loadings z, summed.
template <class V>
struct Entry {
  V score, curvature;
  int loadings;  // where z begins in the array of all loadings
};

// A period's eigendecomposition, as `Spectrum::size(m)` numbers in a row.
template <class V>
struct Spectrum {
  V* basis;          // (m, m), an eigenvector a row
  V* eigenvalues;    // (m,)
  V* inverse_roots;  // (m,), zero for an eigenvalue that counts as zero
  V* gradient;       // (m,), ∇ in the basis

  Spectrum(V* memory, int m)
      : basis(memory),
        eigenvalues(basis + m * m),
        inverse_roots(eigenvalues + m),
        gradient(inverse_roots + m) {}

  static int size(int m) { return m * (m + 3); }
};

// The two passes for a number of factors, which is known at compile time where it is small.
template <class V>
class ScaledScore {
 public:
  struct Period {
    const Entry<V>* entries;
    int count;
    const V* loadings;
  };

  // Rotations stop once no correlation in the rotated information is above `tolerance`.
  ScaledScore(int factors, double tolerance);

  // `guess` (m, m) is any orthogonal basis; last period's leaves few rotations to do.
  void operator()(const Period& period, const V* guess, Spectrum<V> spectrum, V* score) const {
    forward_(m_, tolerance_, period, guess, spectrum, score);
  }

  // From the derivatives in s to those in each entry and, unless null, added to `loadings_bar`.
  void reverse(const Period& period, Spectrum<V> spectrum, const V* score_bar,
               Entry<V>* entries_bar, V* loadings_bar) const {
    reverse_(m_, period, spectrum, score_bar, entries_bar, loadings_bar);
  }

  void set_identity(V* basis) const {
    for (int k = 0; k < m_ * m_; ++k) basis[k] = filled<V>(k % (m_ + 1) ? 0.0 : 1.0);
  }

 private:
  int m_;
  double tolerance_;
  void (*forward_)(int, double, const Period&, const V*, Spectrum<V>, V*);
  void (*reverse_)(int, const Period&, Spectrum<V>, const V*, Entry<V>*, V*);
};

}  // namespace kernel

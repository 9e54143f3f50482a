// The scaled score s = I^(−1/2) ∇ of one period, with ∇ = Σ g z and I = Σ h z z', and its reverse.
// Where I is far from singular, s can come from shifted solves (shifts.hpp). Otherwise it comes
// from the eigenvalues (jacobi.hpp). The other scalings are I⁻¹ ∇ and ∇ itself.
#pragma once

#include <string>
#include <vector>

#include "score_driven/shifts.hpp"

namespace kernel {

enum class Scaling { inverse_root, inverse, identity };

Scaling scaling_named(const std::string& name);

// The rows of a period that share their loadings z, summed.
template <class V>
struct Entry {
  V score, curvature;
  int loadings;  // where z begins in the array of all loadings
};

template <class V>
class ScaledScore {
 public:
  struct Period {
    const Entry<V>* entries;
    int count;
    const V* loadings;
    const V* summed = nullptr;  // if any, what to add to ∇ and then to I's packed lower triangle
  };

  // With no `rules` the eigenvalues are always used, until no correlation above 10⁻¹³ is left.
  ScaledScore(int factors, Scaling scaling, const ShiftRules* rules);

  // How many numbers `operator()` leaves in `memo` for `reverse`.
  int memo_size() const { return 2 + m_ * (m_ + 3); }

  // Forgets the last eigenvectors. Starting from them leaves few rotations to do.
  void restart() {
    for (int k = 0; k < m_ * m_; ++k) basis_[k] = filled<V>(k % (m_ + 1) ? 0.0 : 1.0);
  }

  void operator()(const Period& period, V* memo, V* score) {
    forward_(m_, rules_, period, basis_.data(), memo, score);
  }

  // From the derivatives in s to those in each entry and, unless null, added to `loadings_bar`.
  // `summed_bar` gets those in ∇, and the B with which the total changes by trace(B·δI)/2.
  void reverse(const Period& period, const V* memo, const V* score_bar, Entry<V>* entries_bar,
               V* loadings_bar, V* summed_bar) const {
    reverse_(m_, rules_, period, memo, score_bar, entries_bar, loadings_bar, summed_bar);
  }

 private:
  int m_;
  const ShiftRules* rules_;
  std::vector<V> basis_;
  // Compiled for this number of factors, where it is small.
  void (*forward_)(int, const ShiftRules*, const Period&, V*, V*, V*);
  void (*reverse_)(int, const ShiftRules*, const Period&, const V*, const V*, Entry<V>*, V*, V*);
};

}  // namespace kernel

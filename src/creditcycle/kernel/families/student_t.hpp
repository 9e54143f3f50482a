// The multivariate Student t, as a correction to the Gaussian terms of the n series of a period.
// With q their squared standardised errors summed, scores are multiplied by (ν + n)/(ν + q) and
// curvatures by (ν + n)/(ν + n + 2).
#pragma once

#include "families/density.hpp"

namespace kernel {

template <class V>
class StudentT {
 public:
  KERNEL_INLINE StudentT(V dof, V q, int n)
      : score_weight((dof + double(n)) / (dof + q)),
        curvature_weight((dof + double(n)) / (dof + double(n + 2))),
        dof_(dof),
        q_(q),
        n_(n) {}
  // A `Term` has a score and a curvature.
  template <class Term>
  KERNEL_INLINE StudentT(V dof, const Term* gaussian, int n)
      : StudentT(dof, squares(gaussian, n), n) {}

  template <class Term>
  KERNEL_INLINE void reweigh(Term* terms) const {
    for (int i = 0; i < n_; ++i) {
      terms[i].score *= score_weight;
      terms[i].curvature *= curvature_weight;
    }
  }

  // What to add to the sum of the Gaussian log-densities.
  V log_correction() const {
    const V half = 0.5 * dof_, all = half + 0.5 * n_;
    return 0.5 * q_ + whole_gamma(all).log_gamma - whole_gamma(half).log_gamma -
           0.5 * n_ * log(half) - all * log1p(q_ / dof_);
  }

  // From the derivatives in the correction and in the two weights. Adds to the one in q, and
  // returns the one in ν.
  V reverse(double log_bar, V score_weight_bar, V curvature_weight_bar, V& q_bar) const {
    const V w = score_weight, half = 0.5 * dof_;
    q_bar += 0.5 * log_bar * (1.0 - w) - score_weight_bar * w / (dof_ + q_);
    const V log_slope = whole_gamma(half + 0.5 * n_).digamma - whole_gamma(half).digamma -
                        log1p(q_ / dof_) + (w * q_ - double(n_)) / dof_;
    return 0.5 * log_bar * log_slope + score_weight_bar * (1.0 - w) / (dof_ + q_) +
           curvature_weight_bar * (1.0 - curvature_weight) / (dof_ + double(n_ + 2));
  }

  V score_weight, curvature_weight;

 private:
  template <class Term>
  static KERNEL_INLINE V squares(const Term* gaussian, int n) {
    V q{};
    for (int i = 0; i < n; ++i) q += gaussian[i].score * gaussian[i].score / gaussian[i].curvature;
    return q;
  }

  V dof_, q_;
  int n_;
};

// What all of a period's Gaussian errors are multiplied by.
inline Lanes student_t_scale(Random& random, double dof) {
  return sqrt(0.5 * dof / max(gamma_draw(random, 0.5 * dof), 1e-100));
}

}  // namespace kernel

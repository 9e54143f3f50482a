// The multivariate Student t, as a correction to the Gaussian terms of the n series of a period.
// With q their squared standardised errors summed, scores are multiplied by (ν + n)/(ν + q) and
// curvatures by (ν + n)/(ν + n + 2).
#pragma once

#include "families/density.hpp"

namespace kernel {

template <class V>
class StudentT {
 public:
  KERNEL_INLINE StudentT(V dof, const Terms<V>* gaussian, int n) : dof_(dof), n_(n) {
    for (int i = 0; i < n; ++i) q_ += gaussian[i].score * gaussian[i].score / gaussian[i].curvature;
    score_weight_ = (dof + double(n)) / (dof + q_);
    curvature_weight_ = (dof + double(n)) / (dof + double(n + 2));
  }

  KERNEL_INLINE void reweigh(Terms<V>* terms) const {
    for (int i = 0; i < n_; ++i) {
      terms[i].score *= score_weight_;
      terms[i].curvature *= curvature_weight_;
    }
  }

  // What to add to the sum of the Gaussian log-densities.
  V log_correction() const {
    const V half = 0.5 * dof_, all = half + 0.5 * n_;
    return 0.5 * q_ + Gamma<V>(all).log_gamma - Gamma<V>(half).log_gamma - 0.5 * n_ * log(half) -
           all * log1p(q_ / dof_);
  }

  // Turns derivatives in the reweighed terms into those in the Gaussian ones; returns the one in ν.
  V reverse(const Terms<V>* gaussian, Terms<V>* bars) const {
    V score_weight_bar{}, curvature_weight_bar{};
    for (int i = 0; i < n_; ++i) {
      score_weight_bar += bars[i].score * gaussian[i].score;
      curvature_weight_bar += bars[i].curvature * gaussian[i].curvature;
    }
    const V log_bar = bars[0].log_density, w = score_weight_, half = 0.5 * dof_;
    const V q_bar = 0.5 * log_bar * (1.0 - w) - score_weight_bar * w / (dof_ + q_);
    reweigh(bars);
    for (int i = 0; i < n_; ++i) {
      const V error = gaussian[i].score / gaussian[i].curvature;
      bars[i].score += 2.0 * q_bar * error;
      bars[i].curvature -= q_bar * error * error;
    }
    const V log_slope = Gamma<V>(half + 0.5 * n_).digamma - Gamma<V>(half).digamma -
                        log1p(q_ / dof_) + (w * q_ - double(n_)) / dof_;
    return 0.5 * log_bar * log_slope + score_weight_bar * (1.0 - w) / (dof_ + q_) +
           curvature_weight_bar * (1.0 - curvature_weight_) / (dof_ + double(n_ + 2));
  }

 private:
  V dof_, q_{}, score_weight_, curvature_weight_;
  int n_;
};

// What all of a period's Gaussian errors are multiplied by.
inline Lanes student_t_scale(Random& random, double dof) {
  return sqrt(0.5 * dof / max(gamma_draw(random, 0.5 * dof), 1e-100));
}

}  // namespace kernel

// data: the firms that end in each of the n ratings, best first, and then in default.
// shape: n rising cut-offs c, with F_j = P(rating j or better) = logistic(c_j − signal).
//
// F_j − F_(j−1) = F_j (1 − F_(j−1)) (1 − exp(c_(j−1) − c_j)), so no probability is ever a
// difference of nearly equal numbers, and nothing is divided by one.
#pragma once

#include "families/density.hpp"

namespace kernel {

// use(n), where for the usual scales n is a constant, so that loops over the ratings unroll. Those
// are the migration paper's four classes and the agencies' seven letters.
template <class Use>
KERNEL_INLINE void with_ratings(int n, Use use) {
  if (n == 4) return use(std::integral_constant<int, 4>{});
  if (n == 7) return use(std::integral_constant<int, 7>{});
  use(n);
}

struct OrderedLogit {
  static constexpr const char* kName = "ordered_logit";
  static constexpr Observes kObserves = Observes::transitions;
  static constexpr bool kSharesVariation = false;

  static constexpr double kLimit = 300;  // on signals and cut-offs: exp of their sum is finite

  // For each cut-off, with `gap` the distance from the one before it.
  enum Ready { kCutoff, kInverseOdds, kGapShare, kLogGapShare, kCount };

  static constexpr int ratings(int n) { return n; }
  static int ready_size(int n) { return kCount * n; }

  template <class V>
  static void prepare(const V* shape, int n, V* ready) {
    for (int j = 0; j < n; ++j, ready += kCount) {
      const V gap = j ? shape[j] - shape[j - 1] : filled<V>(HUGE_VAL);
      ready[kCutoff] = clamp(shape[j], kLimit);
      ready[kInverseOdds] = exp(-ready[kCutoff]);
      ready[kGapShare] = per_lane(gap, [](double g) { return -std::expm1(-g); });
      ready[kLogGapShare] = per_lane(ready[kGapShare], [](double s) { return std::log(s); });
    }
  }

  // F_j and G_j = 1 − F_j, where `odds` is exp(signal). Past the last cut-off F is 1.
  template <class V>
  struct Split {
    V f, g;

    static KERNEL_INLINE Split at(V odds, const V* ready, int j, int n) {
      if (j == n) return {filled<V>(1.0), V{}};
      const V worse = odds * ready[kCount * j + kInverseOdds], f = 1.0 / (1.0 + worse);
      return {f, worse * f};
    }
  };

  // The n + 1 probabilities of where a firm ends.
  template <class V>
  static KERNEL_INLINE void probabilities(V signal, const V* ready, int n, V* to) {
    const V odds = exp(clamp(signal, kLimit));
    V worse = filled<V>(1.0);
    for (int j = 0; j < n; ++j) {
      const auto here = Split<V>::at(odds, ready, j, n);
      to[j] = here.f * worse * ready[kCount * j + kGapShare];
      worse = here.g;
    }
    to[n] = worse;
  }

  template <Curvature C, class V, class Datum>
  static KERNEL_INLINE Terms<V> terms(V signal, const V* ready, int n, const Datum* data) {
    signal = clamp(signal, kLimit);
    const V odds = exp(signal);
    Terms<V> sums{};
    Datum firms = data[n];
    V before{};
    auto here = Split<V>::at(odds, ready, 0, n);
    for (int j = 0; j < n; ++j) {
      const auto next = Split<V>::at(odds, ready, j + 1, n);
      const V* own = ready + kCount * j;
      const Datum beside = data[j] + data[j + 1];
      if (any_above(beside, Datum{})) {
        sums.log_density += data[j] * own[kLogGapShare] + data[j + 1] * (signal - own[kCutoff]) -
                            beside * log1p(odds * own[kInverseOdds]);
      }
      sums.score += data[j + 1] * here.f - data[j] * here.g;
      const V weight = C == Curvature::observed ? filled<V>(beside) : next.f - before;
      sums.curvature += weight * here.f * here.g;
      firms += data[j];
      before = here.f;
      here = next;
    }
    if (C == Curvature::expected) sums.curvature *= firms;
    return sums;
  }

  // The score and the Fisher information, where the `probabilities` are at hand. A destination's
  // score is the chance of a better one less that of a worse one.
  static KERNEL_INLINE Terms<Lanes> terms_given(const Lanes* chances, int n, const Lanes* data) {
    Terms<Lanes> sums{};
    Lanes worse{}, better{}, firms{};
    for (int j = 0; j <= n; ++j) {
      sums.score += data[j] * better - data[n - j] * worse;
      sums.curvature += chances[j] * better * (better + chances[j]);
      better += chances[j], worse += chances[n - j], firms += data[j];
    }
    sums.curvature *= firms;
    return sums;
  }

  template <Curvature C, class V>
  static KERNEL_INLINE V reverse(V signal, const V* ready, int n, const double* data,
                                 const Terms<V>& bar, V* shape_bar) {
    const V odds = exp(clamp(signal, kLimit));
    double firms = 0;
    for (int j = 0; j <= n; ++j) firms += data[j];
    V signal_bar{};
    Split<V> before{}, here = Split<V>::at(odds, ready, 0, n);
    for (int j = 0; j < n; ++j) {
      const auto next = Split<V>::at(odds, ready, j + 1, n);
      const double beside = data[j] + data[j + 1];
      const V skew = here.g - here.f;
      const V bend =
          C == Curvature::observed
              ? beside * skew
              : firms * ((next.f - before.f) * skew + before.f * before.g - next.f * next.g);
      const V cutoff_bar = bar.log_density * (data[j] * here.g - data[j + 1] * here.f) +
                           here.f * here.g * (bar.score * beside + bar.curvature * bend);
      signal_bar -= cutoff_bar;
      shape_bar[j] += cutoff_bar;
      if (j > 0 && data[j] > 0) {
        const V gap_bar = bar.log_density * data[j] * (1.0 / ready[kCount * j + kGapShare] - 1.0);
        shape_bar[j] += gap_bar;
        shape_bar[j - 1] -= gap_bar;
      }
      before = here;
      here = next;
    }
    return signal_bar;
  }
};

}  // namespace kernel

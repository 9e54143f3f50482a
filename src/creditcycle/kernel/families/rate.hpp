// Default rates without counts: a quasi-binomial with size × exposures / reference firms.
// data: (exposures, exposures × rate). shape: (size, reference). Logit link.
#pragma once

#include "families/density.hpp"

namespace kernel {

struct Rate {
  static constexpr const char* kName = "rate";
  static constexpr Observes kObserves = Observes::defaults;
  static constexpr bool kSharesVariation = false;

  enum Ready { kFirmsPerExposure, kInverseSize, kInverseReference, kCount };

  static int ready_size(int) { return kCount; }

  template <class V>
  static void prepare(const V* shape, int, V* ready) {
    ready[kFirmsPerExposure] = shape[0] / shape[1];
    ready[kInverseSize] = 1.0 / shape[0];
    ready[kInverseReference] = 1.0 / shape[1];
  }

  template <class V>
  struct Row {
    Logistic<V> pd;
    V firms, failed, survived;
    V inside;  // 1 for a rate between 0 and 1, which has a density in steps of 1 / firms

    template <class Datum>
    KERNEL_INLINE Row(V signal, const V* ready, const Datum* data)
        : pd(signal),
          firms(ready[kFirmsPerExposure] * data[0]),
          failed(ready[kFirmsPerExposure] * data[1]),
          survived(ready[kFirmsPerExposure] * (data[0] - data[1])),
          inside(min(failed, survived) > 0.0 ? filled<V>(1.0) : V{}) {}

    // The terms without the constant of log p. Each is proportional to the firms.
    KERNEL_INLINE Terms<V> binomial() const {
      return {failed * pd.x - firms * pd.softplus(), failed * pd.q - survived * pd.p,
              firms * pd.p * pd.q};
    }
  };

  template <Curvature, class V, class Datum>
  static KERNEL_INLINE Terms<V> terms(V signal, const V* ready, int, const Datum* data) {
    const Row<V> r(signal, ready, data);
    Terms<V> own = r.binomial();
    own.log_density += Gamma<V>(r.firms + 1.0).log_gamma - Gamma<V>(r.failed + 1.0).log_gamma -
                       Gamma<V>(r.survived + 1.0).log_gamma + r.inside * log(r.firms);
    return own;
  }

  template <Curvature, class V>
  static KERNEL_INLINE V reverse(V signal, const V* ready, int, const double* data,
                                 const Terms<V>& bar, V* shape_bar) {
    const Row<V> r(signal, ready, data);
    const Terms<V> own = r.binomial();
    const auto slope = [](V count) { return count * Gamma<V>(count + 1.0).digamma; };
    const V constant_slope = slope(r.firms) - slope(r.failed) - slope(r.survived) + r.inside;
    const V log_firms_bar = bar.log_density * (own.log_density + constant_slope) +
                            bar.score * own.score + bar.curvature * own.curvature;
    shape_bar[0] += log_firms_bar * ready[kInverseSize];
    shape_bar[1] -= log_firms_bar * ready[kInverseReference];
    return bar.log_density * own.score +
           own.curvature * (bar.curvature * (r.pd.q - r.pd.p) - bar.score);
  }

  // The cell's size is its exposures. The rate is that of the nearest whole number of firms.
  static KERNEL_INLINE Lanes draw(Random& random, Lanes signal, const Lanes* ready,
                                  const Cell& cell, Lanes* data) {
    const Logistic<Lanes> pd(signal);
    const Lanes firms = whole_firms(ready, cell);
    data[0] = cell.size;
    return data[1] = cell.size * (binomial(random, firms, pd.p, pd.q) / firms);
  }

  static Lanes draw_factor(const Lanes* ready, const Cell& cell) {
    return whole_firms(ready, cell) / (ready[kFirmsPerExposure] * cell.size);
  }

  static Lanes whole_firms(const Lanes* ready, const Cell& cell) {
    return per_lane(max(ready[kFirmsPerExposure] * cell.size, 1.0),
                    [](double n) { return std::floor(n + 0.5); });
  }
};

}  // namespace kernel

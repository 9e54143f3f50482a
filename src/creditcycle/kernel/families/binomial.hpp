// data: (exposures, defaults, log of the binomial coefficient). No shape. Logit link.
#pragma once

#include "families/density.hpp"

namespace kernel {

struct Binomial {
  static constexpr const char* kName = "binomial";
  static constexpr Observes kObserves = Observes::defaults;
  static constexpr bool kSharesVariation = false;

  static int ready_size(int) { return 0; }

  template <class V>
  static void prepare(const V*, int, V*) {}

  template <Curvature, class V, class Datum>
  static KERNEL_INLINE Terms<V> terms(V signal, const V*, int, const Datum* data) {
    const Datum exposures = data[0], defaults = data[1];
    const Logistic<V> pd(signal);
    return {data[2] + defaults * signal - exposures * pd.softplus(),
            defaults * pd.q - (exposures - defaults) * pd.p, exposures * pd.p * pd.q};
  }

  template <Curvature C, class V>
  static KERNEL_INLINE V reverse(V signal, const V* ready, int, const double* data,
                                 const Terms<V>& bar, V*) {
    const Logistic<V> pd(signal);
    const Terms<V> own = terms<C>(signal, ready, 0, data);
    return bar.log_density * own.score +
           own.curvature * (bar.curvature * (pd.q - pd.p) - bar.score);
  }

  static KERNEL_INLINE Lanes draw(Random& random, Lanes signal, const Lanes*, const Cell& cell,
                                  Lanes* data) {
    const Logistic<Lanes> pd(signal);
    data[0] = cell.size;
    data[2] = Lanes{};
    return data[1] = binomial(random, cell.size, pd.p, pd.q);
  }
};

}  // namespace kernel

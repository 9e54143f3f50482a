// Default counts whose PD is beta distributed in each cell and period.
// data: as the binomial's. shape: (precision). The mean PD is logistic(signal).
#pragma once

#include "families/density.hpp"

namespace kernel {

struct BetaBinomial {
  static constexpr const char* kName = "beta_binomial";
  static constexpr Observes kObserves = Observes::defaults;
  static constexpr bool kSharesVariation = true;

  static constexpr double kLimit = 100;        // on the signal: 1/a³ stays finite
  static constexpr double kMostPrecise = 1e9;  // beyond it, differences of log Γ are rounding

  static int ready_size(int) { return 1; }

  template <class V>
  static void prepare(const V* shape, int, V* ready) {
    ready[0] = min(shape[0], kMostPrecise);
  }

  // log Γ(x + count) − log Γ(x), and its first three derivatives in x.
  template <class V>
  struct Rising {
    V value, first, second, third;

    template <class Datum>
    KERNEL_INLINE Rising(V x, Datum count) {
      const Gamma<V> from = whole_gamma(x), to = whole_gamma(x + count);
      value = to.log_gamma - from.log_gamma;
      first = to.digamma - from.digamma;
      second = to.trigamma - from.trigamma;
      third = to.tetragamma - from.tetragamma;
    }
  };

  template <class V>
  struct Row {
    Logistic<V> pd;
    V slope;  // of a in the signal, and of −b
    Rising<V> failed, survived, all;

    template <class Datum>
    KERNEL_INLINE Row(V signal, V precision, const Datum* data)
        : pd(clamp(signal, kLimit)),
          slope(precision * pd.p * pd.q),
          failed(precision * pd.p, data[1]),
          survived(precision * pd.q, data[0] - data[1]),
          all(precision, data[0]) {}

    KERNEL_INLINE V residual() const { return failed.first - survived.first; }
    KERNEL_INLINE V bend() const { return -failed.second - survived.second; }
  };

  // Fisher's information is about `firms` × p q × (1 + gain), as beta_binomial.py explains.
  template <class V>
  struct Spread {
    V after, all;  // the precision plus 1, and plus the firms
    V firms;       // the independent ones that would tell as much
    V x, log_x, g;

    template <class Datum>
    KERNEL_INLINE Spread(V precision, Datum count)
        : after(precision + 1.0),
          all(precision + count),
          firms(count * after / all),
          x(max((count - 1.0) / after, 1e-9)),
          log_x(log1p(x)),
          g(log_x * (1.0 + 1.0 / x) - 1.0) {}

    KERNEL_INLINE V log_firms_in_precision() const { return 1.0 / after - 1.0 / all; }
  };

  // With its derivatives in `size`, which is precision × p q, and in the precision beside that.
  template <class V>
  struct Gain {
    const Spread<V>& s;
    V size, damping, value;

    KERNEL_INLINE Gain(const Spread<V>& spread, V at)
        : s(spread),
          size(at),
          damping(1.0 / (1.0 + s.g * size * (2.0 + 2.0 / s.x - 1.0 / (1.0 + size)))),
          value(s.g * damping) {}

    KERNEL_INLINE V in_size() const {
      return -value * value * (2.0 + 2.0 / s.x - 1.0 / ((1.0 + size) * (1.0 + size)));
    }
    KERNEL_INLINE V in_precision() const {
      const V in_log_x = damping * damping * (1.0 - s.log_x / s.x) + 2.0 * value * value * size / s.x;
      return -in_log_x / s.after;
    }
  };

  template <Curvature C, class V, class Datum>
  static KERNEL_INLINE Terms<V> terms(V signal, const V* ready, int, const Datum* data) {
    const V precision = ready[0];
    const Row<V> r(signal, precision, data);
    const V p = r.pd.p, q = r.pd.q, score = r.slope * r.residual();
    const Spread<V> spread(precision, data[0]);
    const V curvature = C == Curvature::observed
                            ? r.slope * r.slope * r.bend() - (q - p) * score
                            : spread.firms * p * q * (1.0 + Gain<V>(spread, r.slope).value);
    return {data[2] + r.failed.value + r.survived.value - r.all.value, score, curvature};
  }

  template <Curvature C, class V>
  static KERNEL_INLINE V reverse(V signal, const V* ready, int, const double* data,
                                 const Terms<V>& bar, V* shape_bar) {
    const V precision = ready[0];
    const Row<V> r(signal, precision, data);
    const V p = r.pd.p, q = r.pd.q;
    const V observed_bar = C == Curvature::observed ? bar.curvature : V{};
    const V score_bar = bar.score - observed_bar * (q - p);
    const V residual_bar = score_bar * r.slope, bend_bar = observed_bar * r.slope * r.slope;
    const V slope_bar = score_bar * r.residual() + 2.0 * observed_bar * r.slope * r.bend();
    const V a_bar = bar.log_density * r.failed.first + residual_bar * r.failed.second -
                    bend_bar * r.failed.third;
    const V b_bar = bar.log_density * r.survived.first - residual_bar * r.survived.second -
                    bend_bar * r.survived.third;
    shape_bar[0] += a_bar * p + b_bar * q + slope_bar * p * q - bar.log_density * r.all.first;
    V signal_bar =
        r.slope * (a_bar - b_bar + slope_bar * (q - p) + 2.0 * observed_bar * r.residual() * p * q);
    if (C == Curvature::expected) {
      const Spread<V> spread(precision, data[0]);
      const Gain<V> gain(spread, r.slope);
      const V gain_bar = bar.curvature * spread.firms * p * q;
      const V log_bar = gain_bar * (1.0 + gain.value), size_bar = gain_bar * gain.in_size();
      shape_bar[0] += log_bar * spread.log_firms_in_precision() + size_bar * p * q +
                      gain_bar * gain.in_precision();
      signal_bar += (log_bar + size_bar * r.slope) * (q - p);
    }
    return signal_bar;
  }

  // The PDs of a cell are one Dirichlet process, read at their means. Each is then beta
  // distributed about its own mean, and is a beta share of the next riskier one.
  static Lanes shared_pd(Random& random, Lanes mean, const SharedPd& riskier, const Lanes* ready) {
    const Lanes odds = max(mean, 1e-300) / max(riskier.mean - mean, 1e-300);
    const BetaSampler<Lanes> sampler(clamp(log(odds), 30), max(ready[0] * riskier.mean, 1e-100));
    // Rejections have their own sequence, so that one lane's do not move another's later draws.
    Random attempts(0, Bits(random.uniform()));
    Lanes share = filled(-1.0);
    while (any_above(Lanes{}, share)) {
      const auto attempt = sampler.attempt(attempts);
      share = share < 0.0 ? (attempt.margin < 0.0 ? share : attempt.value) : share;
    }
    return share * riskier.drawn;
  }

  static Lanes draw(Random& random, Lanes signal, const Lanes* ready, const Cell& cell,
                    Lanes* data) {
    const Lanes pd = shared_pd(random, Logistic<Lanes>(signal).p, {}, ready);
    data[0] = cell.size;
    data[2] = Lanes{};
    return data[1] = binomial(random, cell.size, pd, 1.0 - pd);
  }
};

}  // namespace kernel

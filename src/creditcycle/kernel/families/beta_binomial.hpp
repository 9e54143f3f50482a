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
      const Gamma<V> from(x), to(x + count);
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

  // Fisher's information is about quasi × (1 + gain), as beta_binomial.py explains.
  template <class V>
  struct Information {
    V quasi, x, log_x, g, damping, gain;

    template <class Datum>
    KERNEL_INLINE Information(V slope, V precision, Datum firms)
        : quasi(firms * slope * (1.0 + 1.0 / precision) / (precision + firms)),
          x(max((firms - 1.0) / (precision + 1.0), 1e-9)),
          log_x(log1p(x)),
          g(log_x * (1.0 + 1.0 / x) - 1.0),
          damping(1.0 / (1.0 + g * slope * (2.0 + 2.0 / x - 1.0 / (1.0 + slope)))),
          gain(g * damping) {}

    KERNEL_INLINE V value() const { return quasi * (1.0 + gain); }
  };

  template <Curvature C, class V, class Datum>
  static KERNEL_INLINE Terms<V> terms(V signal, const V* ready, int, const Datum* data) {
    const V precision = ready[0];
    const Row<V> r(signal, precision, data);
    const V p = r.pd.p, q = r.pd.q, score = r.slope * r.residual();
    const V curvature = C == Curvature::observed
                            ? r.slope * r.slope * r.bend() - (q - p) * score
                            : Information<V>(r.slope, precision, data[0]).value();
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
      const Information<V> i(r.slope, precision, data[0]);
      const V log_quasi_bar = bar.curvature * i.value(), gain_bar = bar.curvature * i.quasi;
      const V fall = i.gain * i.gain * r.slope, after = 1.0 + r.slope;
      const V log_slope_bar = -gain_bar * fall * (2.0 + 2.0 / i.x - 1.0 / (after * after));
      const V log_x_bar =
          gain_bar * (i.damping * i.damping * (1.0 - i.log_x / i.x) + 2.0 * fall / i.x);
      shape_bar[0] += (log_quasi_bar - log_x_bar) / (precision + 1.0) -
                      log_quasi_bar / (precision + data[0]) + log_slope_bar / precision;
      signal_bar += (log_quasi_bar + log_slope_bar) * (q - p);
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

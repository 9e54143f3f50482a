// Transitions whose probabilities are Dirichlet distributed in each cell and period.
// data: as the ordered logit's, which gives the means. shape: its cut-offs, and then the precision.
#pragma once

#include "families/beta_binomial.hpp"
#include "families/ordered_logit.hpp"

namespace kernel {

struct DirichletMultinomial {
  static constexpr const char* kName = "dirichlet_multinomial";
  static constexpr Observes kObserves = Observes::transitions;
  static constexpr bool kSharesVariation = true;

  static constexpr double kLeastMass = 1e-90;  // its inverse cube is finite

  static constexpr int ratings(int n) { return n - 1; }

  // The precision, and then what the ordered logit prepares.
  static int ready_size(int n) { return 1 + OrderedLogit::ready_size(ratings(n)); }

  template <class V>
  static void prepare(const V* shape, int n, V* ready) {
    BetaBinomial::prepare(shape + ratings(n), 1, ready);
    OrderedLogit::prepare(shape, ratings(n), ready + 1);
  }

  // One destination, between the cut-offs below and above it.
  template <class V>
  struct Move {
    OrderedLogit::Split<V> below, above;
    V p, q;   // its mean probability, and that of the others
    V mass;   // the Dirichlet's parameter
    V slope;  // of log p in the signal
    V fall;   // of that slope

    KERNEL_INLINE V bend() const { return slope * slope - fall; }  // p″/p
  };

  template <class V, class Visit>
  static KERNEL_INLINE void each_move(V signal, const V* ready, int n, Visit visit) {
    const V odds = exp(clamp(signal, OrderedLogit::kLimit)), *cutoffs = ready + 1;
    OrderedLogit::Split<V> below{V{}, filled<V>(1.0)};
    for (int j = 0; j < n; ++j) {
      const auto above = OrderedLogit::Split<V>::at(odds, cutoffs, j, ratings(n));
      V p = above.f * below.g;
      if (j < ratings(n)) p *= cutoffs[OrderedLogit::kCount * j + OrderedLogit::kGapShare];
      visit(j, Move<V>{below, above, p, below.f + above.g, max(ready[0] * p, kLeastMass),
                       below.f - above.g, below.f * below.g + above.f * above.g});
      below = above;
    }
  }

  template <class Datum>
  static KERNEL_INLINE Datum firms_in(const Datum* data, int n) {
    Datum firms{};
    for (int j = 0; j < n; ++j) firms += data[j];
    return firms;
  }

  template <Curvature C, class V, class Datum>
  static KERNEL_INLINE Terms<V> terms(V signal, const V* ready, int n, const Datum* data) {
    const V precision = ready[0];
    const Datum firms = firms_in(data, n);
    const BetaBinomial::Spread<V> spread(precision, firms);
    Terms<V> sums{-BetaBinomial::Rising<V>(precision, firms).value, V{}, V{}};
    each_move(signal, ready, n, [&](int j, const Move<V>& m) __attribute__((always_inline)) {
      if (C == Curvature::expected) {
        const BetaBinomial::Gain<V> gain(spread, precision * m.p * m.q);
        sums.curvature += spread.firms * m.p * m.slope * m.slope * (1.0 + gain.value);
      }
      if (!any_above(data[j], Datum{})) return;
      const BetaBinomial::Rising<V> r(m.mass, data[j]);
      const V rise = m.mass * m.slope;
      sums.log_density += r.value;
      sums.score += r.first * rise;
      if (C == Curvature::observed) {
        sums.curvature -= r.second * rise * rise + r.first * m.mass * m.bend();
      }
    });
    return sums;
  }

  template <Curvature C, class V>
  static KERNEL_INLINE V reverse(V signal, const V* ready, int n, const double* data,
                                 const Terms<V>& bar, V* shape_bar) {
    const V precision = ready[0], observed_bar = C == Curvature::observed ? bar.curvature : V{};
    const double firms = firms_in(data, n);
    const BetaBinomial::Spread<V> spread(precision, firms);
    V signal_bar{};
    V precision_bar = -bar.log_density * BetaBinomial::Rising<V>(precision, firms).first;
    each_move(signal, ready, n, [&](int j, const Move<V>& m) __attribute__((always_inline)) {
      V p_bar{}, slope_bar{}, fall_bar{};
      if (C == Curvature::expected) {
        const V size = precision * m.p * m.q, weight = bar.curvature * spread.firms;
        const BetaBinomial::Gain<V> gain(spread, size);
        const V term_bar = weight * (1.0 + gain.value), square = m.slope * m.slope;
        const V gain_bar = weight * m.p * square, size_bar = gain_bar * gain.in_size();
        p_bar = term_bar * square + size_bar * precision * (m.q - m.p);
        slope_bar = 2.0 * term_bar * m.p * m.slope;
        precision_bar += term_bar * m.p * square * spread.log_firms_in_precision() +
                         size_bar * m.p * m.q + gain_bar * gain.in_precision();
      }
      if (data[j] > 0) {
        const BetaBinomial::Rising<V> r(m.mass, data[j]);
        const V first = r.first * m.mass, second = r.second * m.mass * m.mass;
        const V third = r.third * m.mass * m.mass * m.mass;
        const V log_mass_bar =
            bar.log_density * first + bar.score * m.slope * (first + second) -
            observed_bar * (m.slope * m.slope * (third + 2.0 * second) + m.bend() * (first + second));
        p_bar += log_mass_bar * precision / m.mass;
        precision_bar += log_mass_bar / precision;
        slope_bar += bar.score * first - 2.0 * observed_bar * m.slope * (first + second);
        fall_bar = observed_bar * first;
      }
      const V low = m.below.f * m.below.g, high = m.above.f * m.above.g;
      const V low_bar = low * (slope_bar + fall_bar * (m.below.g - m.below.f));
      const V high_bar = high * (slope_bar + fall_bar * (m.above.g - m.above.f));
      if (j > 0) shape_bar[j - 1] += low_bar - low * p_bar;
      if (j < ratings(n)) shape_bar[j] += high_bar + high * p_bar;
      signal_bar += p_bar * m.p * m.slope - low_bar - high_bar;
    });
    shape_bar[ratings(n)] += precision_bar;
    return signal_bar;
  }

  // Each destination takes a beta share of what the ones before it left. Default comes first, and
  // those who stay have the rest.
  static void shared_moves(Random& random, const Lanes* ready, int ratings, int from, Lanes* to) {
    SharedPd left;
    for (int j = ratings; j >= 0; --j) {
      if (j == from) continue;
      const Lanes mean = to[j];
      to[j] = BetaBinomial::shared_pd(random, mean, left, ready);
      left = {left.mean - mean, left.drawn - to[j]};
    }
    to[from] = left.drawn;
  }

  static KERNEL_INLINE void probabilities(Lanes signal, const Lanes* ready, int ratings, Lanes* to) {
    OrderedLogit::probabilities(signal, ready + 1, ratings, to);
  }
};

}  // namespace kernel

// LGDs that may be exactly 0 or 1, and are otherwise the beta's.
// data: (number of LGDs, Σ log y, Σ log(1 − y), zeros, ones). shape: (precision, odds of 0, of 1).
#pragma once

#include "families/beta.hpp"

namespace kernel {

struct InflatedBeta {
  static constexpr const char* kName = "inflated_beta";
  static constexpr Observes kObserves = Observes::lgds;

  // The beta's come first, so that it reads the same array.
  enum Ready { kOddsOfZero = Beta::kCount, kOddsOfOne, kLogOddsOfZero, kLogOddsOfOne, kCount };

  static int ready_size(int) { return kCount; }

  template <class V>
  static void prepare(const V* shape, int, V* ready) {
    Beta::prepare(shape, 1, ready);
    ready[kOddsOfZero] = shape[1];
    ready[kOddsOfOne] = shape[2];
    ready[kLogOddsOfZero] = log(shape[1]);
    ready[kLogOddsOfOne] = log(shape[2]);
  }

  // The three kinds are an exponential family in the signal, with a statistic of −1, 0 or 1.
  template <class V>
  struct Chances {
    V signal, tilt, zero, between, one;

    KERNEL_INLINE Chances(V unbounded, const V* ready)
        : signal(clamp(unbounded, Beta::kLimit)), tilt(exp(signal)) {
      const V low = ready[kOddsOfZero] / tilt, high = ready[kOddsOfOne] * tilt;
      between = 1.0 / (1.0 + low + high);
      zero = low * between;
      one = high * between;
    }

    KERNEL_INLINE V mean() const { return one - zero; }
    KERNEL_INLINE V variance() const { return between * (zero + one) + 4.0 * zero * one; }
  };

  template <Curvature C, class V, class Datum>
  static KERNEL_INLINE Terms<V> terms(V signal, const V* ready, int, const Datum* data) {
    const Datum count = data[0], zeros = data[3], ones = data[4];
    const Datum between[] = {count - zeros - ones, data[1], data[2]};
    const Chances<V> c(signal, ready);
    Terms<V> own = Beta::terms<C>(signal, ready, 1, between);
    own.log_density += zeros * (ready[kLogOddsOfZero] - c.signal) +
                       ones * (ready[kLogOddsOfOne] + c.signal) + count * log(c.between);
    own.score += ones - zeros - count * c.mean();
    own.curvature += count * c.variance();
    return own;
  }

  template <Curvature C, class V>
  static KERNEL_INLINE V reverse(V signal, const V* ready, int, const double* data,
                                 const Terms<V>& bar, V* shape_bar) {
    const double count = data[0], between[] = {count - data[3] - data[4], data[1], data[2]};
    const Chances<V> c(signal, ready);
    const auto log_odds_bar = [&](double seen, V chance, V distance) {
      const V moved = bar.curvature * (distance * distance - c.variance()) - bar.score * distance;
      return bar.log_density * (seen - count * chance) + count * chance * moved;
    };
    const V zero_bar = log_odds_bar(data[3], c.zero, -1.0 - c.mean());
    const V one_bar = log_odds_bar(data[4], c.one, 1.0 - c.mean());
    shape_bar[1] += zero_bar / ready[kOddsOfZero];
    shape_bar[2] += one_bar / ready[kOddsOfOne];
    return one_bar - zero_bar + Beta::reverse<C>(signal, ready, 1, between, bar, shape_bar);
  }

  static KERNEL_INLINE Lanes weighted_mean(double weight, Lanes signal, const Lanes* ready) {
    const Chances<Lanes> c(signal, ready);
    return weight * (c.one + c.between * c.tilt / (1.0 + c.tilt));
  }

  struct Kinds {
    Lanes zeros, ones, between;
  };

  static Kinds draw_kinds(Random& random, Lanes signal, const Lanes* ready, Lanes count) {
    const Chances<Lanes> c(signal, ready);
    const Lanes rest = c.between + c.one, zeros = binomial(random, count, c.zero, rest);
    const Lanes ones = binomial(random, count - zeros, c.one / rest, c.between / rest);
    return {zeros, ones, count - zeros - ones};
  }

  // It is never rejected: drawing the kinds again with the beta would favour the ends.
  static void attempt_means(MeanLgd* two, const Lanes* ready) {
    Kinds kinds[2];
    Lanes means[2];
    for (int k = 0; k < 2; ++k) {
      kinds[k] = draw_kinds(two[k].random, two[k].signal, ready, two[k].defaults);
      means[k] = kinds[k].between > 0.0 ? filled(-1.0) : Lanes{};
    }
    while (any_above(Lanes{}, min(means[0], means[1]))) {
      const auto between = [&](int k) {
        return MeanLgd{two[k].random.split(), two[k].signal, max(kinds[k].between, 1.0)};
      };
      MeanLgd betas[] = {between(0), between(1)};
      Beta::attempt_means(betas, ready);
      for (int k = 0; k < 2; ++k) means[k] = means[k] < 0.0 ? betas[k].drawn : means[k];
    }
    for (int k = 0; k < 2; ++k) {
      two[k].drawn = (kinds[k].ones + kinds[k].between * means[k]) / max(two[k].defaults, 1.0);
    }
  }

  static Lanes draw(Random& random, Lanes signal, const Lanes* ready, const Cell& cell,
                    Lanes* data) {
    const Kinds kinds = draw_kinds(random, signal, ready, cell.size);
    const Lanes total = Beta::draw(random, signal, ready, {kinds.between, 1}, data);
    data[0] = cell.size;
    data[3] = kinds.zeros;
    data[4] = kinds.ones;
    return total + kinds.ones;
  }

  static Lanes draw_factor(const Lanes* ready, const Cell& cell) {
    return Beta::draw_factor(ready, cell);
  }
};

}  // namespace kernel

// data: (number of LGDs, Σ log y, Σ log(1 − y)). shape: (precision). The mean is logistic(signal).
#pragma once

#include <utility>

#include "families/density.hpp"
#include "single.hpp"

namespace kernel {

struct Beta {
  static constexpr const char* kName = "beta";
  static constexpr Observes kObserves = Observes::lgds;

  static constexpr double kLimit = 100;  // on the signal: 1/a³ stays finite
  // This many LGDs of a cell and period are drawn one by one; the sum of any more is normal.
  static constexpr double kMany = 400;

  enum Ready { kPrecision, kLogGamma, kDigamma, kCount };

  static int ready_size(int) { return kCount; }

  template <class V>
  static void prepare(const V* shape, int, V* ready) {
    const Gamma<V> gamma = whole_gamma(shape[0]);
    ready[kPrecision] = shape[0];
    ready[kLogGamma] = gamma.log_gamma;
    ready[kDigamma] = gamma.digamma;
  }

  template <class V>
  struct Shape {
    Logistic<V> mean;
    V a, b;
    V slope;  // of a in the signal, and of −b
    Gamma<V> of_a, of_b;

    KERNEL_INLINE Shape(V signal, V precision)
        : mean(clamp(signal, kLimit)),
          a(precision * mean.p),
          b(precision * mean.q),
          slope(a * mean.q),
          of_a(a),
          of_b(b) {}

    // The mean and the variance of one LGD's log-odds.
    KERNEL_INLINE V centre() const { return of_a.digamma - of_b.digamma; }
    KERNEL_INLINE V variance() const { return of_a.trigamma + of_b.trigamma; }
  };

  template <Curvature C, class V, class Datum>
  static KERNEL_INLINE Terms<V> terms(V signal, const V* ready, int, const Datum* data) {
    const Shape<V> s(signal, ready[kPrecision]);
    const V score = s.slope * (data[1] - data[2] - data[0] * s.centre());
    const V information = data[0] * s.slope * s.slope * s.variance();
    return {data[0] * (ready[kLogGamma] - s.of_a.log_gamma - s.of_b.log_gamma) +
                (s.a - 1.0) * data[1] + (s.b - 1.0) * data[2],
            score,
            C == Curvature::observed ? information - (s.mean.q - s.mean.p) * score : information};
  }

  template <Curvature C, class V>
  static KERNEL_INLINE V reverse(V signal, const V* ready, int, const double* data,
                                 const Terms<V>& bar, V* shape_bar) {
    const Shape<V> s(signal, ready[kPrecision]);
    const double n = data[0];
    const V p = s.mean.p, q = s.mean.q, residual = data[1] - data[2] - n * s.centre();
    const V observed_bar = C == Curvature::observed ? bar.curvature : V{};
    const V score_bar = bar.score - observed_bar * (q - p);
    const V centre_bar = -n * score_bar * s.slope;
    const V slope_bar = score_bar * residual + 2 * n * bar.curvature * s.slope * s.variance();
    const V variance_bar = n * bar.curvature * s.slope * s.slope;
    const V a_bar = bar.log_density * (data[1] - n * s.of_a.digamma) +
                    centre_bar * s.of_a.trigamma + variance_bar * s.of_a.tetragamma;
    const V b_bar = bar.log_density * (data[2] - n * s.of_b.digamma) -
                    centre_bar * s.of_b.trigamma + variance_bar * s.of_b.tetragamma;
    shape_bar[0] +=
        bar.log_density * n * ready[kDigamma] + a_bar * p + b_bar * q + slope_bar * p * q;
    return s.slope * (a_bar - b_bar + slope_bar * (q - p) + 2.0 * observed_bar * residual * p * q);
  }

  static KERNEL_INLINE Lanes weighted_mean(double weight, Lanes signal, const Lanes*) {
    return weight / (1.0 + exp(-signal));
  }

  // The mean of several LGDs is one beta draw with the same mean and variance.
  static KERNEL_INLINE void attempt_means(MeanLgd* two, const Lanes* ready) {
    const auto precision = [&](int k) { return two[k].defaults * (ready[kPrecision] + 1.0) - 1.0; };
    const Pairs precisions = single::paired(precision(0), precision(1));
    const Pairs signals = single::paired(two[0].signal, two[1].signal);
    const auto [u, v] = single::uniforms(two[0].random, two[1].random);
    const PairedBetaSampler sampler(min(max(signals, -30.0f), 30.0f), precisions);
    const auto pair = sampler.attempt(sampler.propose(u, v));
    const Pairs drawn = pair.margin < 0.0f ? filled<Pairs>(-1.0f) : pair.value;
    two[0].drawn = single::first(drawn), two[1].drawn = single::second(drawn);
    // Single precision is too coarse near the ends.
    const Pairs coarse = max(single::abs(pair.log_odds) - 12.0f,
                             precisions - float(PairedBetaSampler::kMostPrecise));
    if (!single::any_positive(coarse)) return;
    for (int k = 0; k < 2; ++k) {
      const Lanes log_odds = k ? single::second(pair.log_odds) : single::first(pair.log_odds);
      two[k].drawn = refined(two[k], log_odds, precision(k));
    }
  }

  __attribute__((noinline)) static Lanes refined(MeanLgd mean, Lanes log_odds, Lanes precision) {
    const Truth at_end = (abs(log_odds) > 12.0) & (mean.drawn >= 0.0);
    const Lanes drawn = at_end ? Logistic<Lanes>(log_odds).p : mean.drawn;
    if (!any_above(precision, filled(PairedBetaSampler::kMostPrecise))) return drawn;
    const auto one = BetaSampler<Lanes>(clamp(mean.signal, 30), precision).attempt(mean.random);
    const Lanes exact = one.margin < 0.0 ? filled(-1.0) : one.value;
    return precision > PairedBetaSampler::kMostPrecise ? exact : drawn;
  }

  // The score reads only the difference of the two sums, so that is put in the first.
  static KERNEL_INLINE Lanes draw(Random& random, Lanes signal, const Lanes* ready,
                                  const Cell& cell, Lanes* data) {
    Lanes wanted = min(cell.size, kMany), total{}, log_odds{};
    const Lanes summarised = cell.size - wanted;
    if (__builtin_expect(any_above(summarised, Lanes{}), 0)) {
      const Shape<Lanes> s(signal, ready[kPrecision]);
      // An LGD and its log-odds have covariance 1/precision.
      const Lanes deviation = sqrt(s.variance()), shared = 1.0 / (ready[kPrecision] * deviation);
      const Lanes own = s.mean.p * s.mean.q / (1.0 + ready[kPrecision]) - shared * shared;
      const Lanes root = sqrt(summarised), noise = random.normal();
      log_odds = summarised * s.centre() + root * deviation * noise;
      total = summarised * s.mean.p + root * (shared * noise + sqrt(abs(own)) * random.normal());
    }
    const Sums own = any_above(ready[kPrecision], filled(PairedBetaSampler::kMostPrecise))
                         ? draw_precisely(random, clamp(signal, 30), ready[kPrecision], wanted)
                         : draw_in_pairs(random, clamp(signal, 30), ready[kPrecision], wanted);
    data[0] = cell.size;
    data[1] = log_odds + own.log_odds;
    data[2] = Lanes{};
    return total + own.values;
  }

  struct Sums {
    Lanes values, log_odds;
  };

  // The two halves of a lane make its attempts in turn.
  __attribute__((noinline)) static Sums draw_in_pairs(Random& random, Lanes signal, Lanes precision,
                                                      Lanes wanted) {
    const PairedBetaSampler sampler(single::twice(signal), single::twice(precision));
    Pairs left = single::twice(wanted), values{}, log_odds{};
    auto next = sampler.propose(random);
    while (single::any_positive(left)) {
      const auto attempt = sampler.attempt(std::exchange(next, sampler.propose(random)));
      const Pairs accepted = attempt.margin < 0.0f ? Pairs{} : filled<Pairs>(1.0f);
      const Pairs earlier = Pairs(Bits(accepted) << 32), later = Pairs(Bits(accepted) >> 32);
      const Pairs taken = left > earlier ? accepted : Pairs{};
      values += taken * attempt.value;
      log_odds += taken * attempt.log_odds;
      left -= accepted + Pairs(Bits(earlier) | Bits(later));
    }
    return {single::first(values) + single::second(values),
            single::first(log_odds) + single::second(log_odds)};
  }

  __attribute__((noinline)) static Sums draw_precisely(Random& random, Lanes signal,
                                                       Lanes precision, Lanes wanted) {
    const BetaSampler<Lanes> sampler(signal, precision);
    Sums sums{};
    while (any_above(wanted, Lanes{})) {
      const auto attempt = sampler.attempt(random);
      const Lanes taken = attempt.margin < 0.0 ? Lanes{} : min(wanted, 1.0);
      sums.values += taken * attempt.value;
      sums.log_odds += taken * attempt.log_odds;
      wanted -= taken;
    }
    return sums;
  }

  static Lanes draw_factor(const Lanes*, const Cell& cell) {
    return cell.size > kMany ? Lanes{} : filled(1.0);
  }
};

}  // namespace kernel

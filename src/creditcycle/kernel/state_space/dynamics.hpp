// Independent autoregressions of unit variance. Factor k in period t has the place t·m + k.
//
// A factor's standardised innovation is Σ weight[lag]·f[t − lag]. The first two periods have
// weights of their own, which start it from its stationary distribution.
#pragma once

#include "binding.hpp"
#include "state_space/band.hpp"

namespace kernel {

// That of a precision which links each factor to its lags, and to the others in its period.
inline int band_width(const Array<int>& places) {
  const int m = int(places.shape(0));
  int width = std::max(m - 1, 0);
  for (int k = 0; k < 2 * m; ++k) {
    if (places.data()[k] >= 0) width = std::max(width, (k % 2 + 1) * m);
  }
  return width;
}

template <class V>
class Autoregressions {
 public:
  // `places` (factors, 2) holds where each lag's coefficient is in `values`, or −1.
  Autoregressions(const Array<int>& places, const V* values)
      : Autoregressions(places.data(), int(places.shape(0)), values) {}

  Autoregressions(const int* places, int count, const V* values)
      : m_(count), places_(places), factors_(m_) {
    for (int k = 0; k < m_; ++k) {
      Factor& own = factors_[k];
      for (int lag = 0; lag < 2; ++lag) {
        if (place(k, lag) >= 0) own.phi[lag] = values[place(k, lag)], own.order = lag + 1;
      }
      own.correlation = own.phi[0] / (1.0 - own.phi[1]);
      const V second = 1.0 / sqrt(1.0 - own.correlation * own.correlation);
      const V later = second / sqrt(1.0 - own.phi[1] * own.phi[1]);
      own.weights = {{{filled<V>(1.0), V{}, V{}},
                      {second, -own.correlation * second, V{}},
                      {later, -own.phi[0] * later, -own.phi[1] * later}}};
    }
  }

  // Adds the precision of the first `to` periods to the rows of the periods from `from`.
  void add_precision(Band<V>& precision, int from, int to) const {
    each(from, to, [&](int t, int, int i, const Weights& weight, int lags) {
      for (int a = 0; a <= std::min(lags, t - from); ++a) {
        for (int b = a; b <= lags; ++b) precision[i - a * m_][i - b * m_] += weight[a] * weight[b];
      }
    });
  }

  // The part of the log-density that depends on the path. Adds its gradient to `slope`.
  V exponent(const V* path, int periods, V* slope) const {
    V total{};
    each(0, periods, [&](int, int, int i, const Weights& weight, int lags) {
      const V shock = innovation(path + i, weight, lags);
      total -= 0.5 * shock * shock;
      for (int a = 0; a <= lags; ++a) slope[i - a * m_] -= weight[a] * shock;
    });
    return total;
  }

  // The rest, but for the powers of 2π that integrating over the path gives back.
  V constant(int periods) const {
    V total{};
    for (const Factor& own : factors_) {
      for (int stage = 1; stage < 3; ++stage) {
        total += uses(stage, periods) * log(own.weights[stage][0]);
      }
    }
    return total;
  }

  // With Q the precision, the reverse of  log p(path) − pull'Q path + Σ precision_bar·Q.
  void reverse(const V* path, const V* pull, const Band<V>& precision_bar, int periods,
               V* values_bar) const {
    std::vector<std::array<Weights, 3>> bars(m_);
    each(0, periods, [&](int t, int k, int i, const Weights& weight, int lags) {
      const V shock = innovation(path + i, weight, lags),
              pulled = innovation(pull + i, weight, lags);
      for (int a = 0; a <= lags; ++a) {
        const int at = i - a * m_;
        V bar = precision_bar[at][at] * weight[a] - (shock + pulled) * path[at] - shock * pull[at];
        for (int b = 0; b <= lags; ++b) bar += precision_bar.either(at, i - b * m_) * weight[b];
        bars[k][std::min(t, 2)][a] += bar;
      }
    });
    for (int k = 0; k < m_; ++k) {
      const Factor& own = factors_[k];
      // A stage's weights share a scale, so these are derivatives in the scales' logarithms.
      V scale_bar[3];
      for (int stage = 1; stage < 3; ++stage) {
        scale_bar[stage] = filled<V>(uses(stage, periods));
        for (int a = 0; a < 3; ++a) scale_bar[stage] += bars[k][stage][a] * own.weights[stage][a];
      }
      const V second = own.weights[1][0], later = own.weights[2][0], last = own.phi[1];
      const V through = ((scale_bar[1] + scale_bar[2]) * own.correlation * second * second -
                         bars[k][1][1] * second) /
                        (1.0 - last);
      if (own.order > 0) values_bar[place(k, 0)] += through - bars[k][2][1] * later;
      if (own.order > 1) {
        values_bar[place(k, 1)] += through * own.correlation - bars[k][2][2] * later +
                                   scale_bar[2] * last / (1.0 - last * last);
      }
    }
  }

 private:
  using Weights = std::array<V, 3>;

  struct Factor {
    int order = 0;
    V phi[2]{}, correlation{};
    std::array<Weights, 3> weights{};  // for the first period, the second, and all later ones
  };

  int place(int k, int lag) const { return places_[2 * k + lag]; }
  static double uses(int stage, int periods) {
    return stage == 1 ? periods > 1 : std::max(periods - 2, 0);
  }

  template <class Visit>
  KERNEL_INLINE void each(int from, int to, Visit visit) const {
    for (int t = from; t < to; ++t) {
      for (int k = 0; k < m_; ++k) {
        const Factor& own = factors_[k];
        visit(t, k, t * m_ + k, own.weights[std::min(t, 2)], std::min(t, own.order));
      }
    }
  }

  KERNEL_INLINE V innovation(const V* now, const Weights& weight, int lags) const {
    V total = weight[0] * now[0];
    for (int a = 1; a <= lags; ++a) total += weight[a] * now[-a * m_];
    return total;
  }

  int m_;
  const int* places_;
  std::vector<Factor> factors_;
};

}  // namespace kernel

// What the macro series add to each factor. With σ the size of the factor's innovation,
//
//   driven[t] = φ₁·driven[t − 1] + φ₂·driven[t − 2] + drives[t]
//   mean[t]   = σ·(driven[t] + shifts[t])
#pragma once

#include "state_space/hierarchical/layout.hpp"

namespace kernel::hierarchical {

template <class V>
class FactorMeans {
 public:
  FactorMeans(const Layout& layout, int periods, const V* values)
      : means(std::size_t(layout.factors) * periods),
        layout_(layout),
        periods_(periods),
        driven_(means.size()) {
    for (int k = 0; k < layout.factors; ++k) {
      const Dynamics& own = dynamics_.emplace_back(layout.lags_of(k), values);
      V last{}, older{};
      for (int t = 0; t < periods; ++t) {
        const V now = own.first * last + own.second * older + layout.drives.dot(row(k, t), values);
        older = last, last = driven_[k * periods + t] = now;
        means[k * periods + t] = own.innovation * (now + layout.shifts.dot(row(k, t), values));
      }
    }
  }

  void reverse(const V* means_bar, V* values_bar) const {
    for (int k = 0; k < layout_.factors; ++k) {
      const Dynamics& own = dynamics_[k];
      const V* driven = driven_.data() + k * periods_;
      V next{}, later{}, first_bar{}, second_bar{}, log_innovation_bar{};
      for (int t = periods_ - 1; t >= 0; --t) {
        const V bar = own.innovation * means_bar[k * periods_ + t];
        const V now = bar + own.first * next + own.second * later;
        layout_.shifts.scatter(row(k, t), bar, values_bar);
        layout_.drives.scatter(row(k, t), now, values_bar);
        log_innovation_bar += means_bar[k * periods_ + t] * means[k * periods_ + t];
        if (t > 0) first_bar += now * driven[t - 1];
        if (t > 1) second_bar += now * driven[t - 2];
        later = next, next = now;
      }
      const V rho = own.correlation, second = own.second;
      const V through = -log_innovation_bar * rho / ((1.0 - rho * rho) * (1.0 - second));
      const int* places = layout_.lags_of(k);
      if (places[0] >= 0) values_bar[places[0]] += first_bar + through;
      if (places[1] >= 0) {
        values_bar[places[1]] +=
            second_bar + through * rho - log_innovation_bar * second / (1.0 - second * second);
      }
    }
  }

  std::vector<V> means;  // (factors, periods)

 private:
  struct Dynamics {
    Dynamics(const int* places, const V* values)
        : first(places[0] < 0 ? V{} : values[places[0]]),
          second(places[1] < 0 ? V{} : values[places[1]]),
          correlation(first / (1.0 - second)),
          innovation(sqrt((1.0 - correlation * correlation) * (1.0 - second * second))) {}

    V first, second, correlation, innovation;
  };

  int row(int factor, int period) const { return factor * layout_.periods + period; }

  const Layout& layout_;
  int periods_;
  std::vector<V> driven_;
  std::vector<Dynamics> dynamics_;
};

}  // namespace kernel::hierarchical

// The precision as one band, period after period. The cost is linear in the periods and cubic in
// the series, so this suits long samples of few cells.
#pragma once

#include "state_space/hierarchical/layout.hpp"
#include "state_space/hierarchical/precision.hpp"

namespace kernel::hierarchical {

template <class V>
class ByPeriod final : public Factorisation<V> {
 public:
  ByPeriod(const Layout& layout, int periods)
      : layout_(layout),
        n_(layout.series),
        periods_(periods),
        band_(n_ * periods, layout.longest_lag(0) * n_),
        ordered_(band_.size()) {}

  V factor(const Entries<V>& precision) override {
    band_.clear(0, band_.size());
    each(precision, band_, [](const V& entry, V& in_band) { in_band = entry; });
    return band_.factor(0, band_.size());
  }

  void solve(std::vector<V>& x) override {
    each_place([&](int place, int i) { ordered_[i] = x[place]; });
    band_.solve(ordered_);
    each_place([&](int place, int i) { x[place] = ordered_[i]; });
  }

  void colour(std::vector<V>& x) override {
    ordered_ = x;
    band_.backward(ordered_.data(), 0, band_.size());
    each_place([&](int place, int i) { x[place] = ordered_[i]; });
  }

  V log_determinant() const override { return band_.log_determinant(); }

  void invert(Entries<V>& covariance) override {
    Band<V> inverse(band_.size(), band_.width());
    band_.invert(inverse, 0, band_.size());
    each(covariance, inverse, [](V& entry, const V& in_band) { entry = in_band; });
  }

 private:
  template <class Table, class Visit>
  void each(Table& entries, Band<V>& band, Visit visit) const {
    for (int t = 0; t < periods_; ++t) {
      for (int j = 0; j < n_; ++j) {
        V* row = band[t * n_ + j];
        for (int s = std::max(t - std::max(layout_.order(j), 1), 0); s <= t; ++s) {
          visit(entries.own[j][t][s], row[s * n_ + j]);
        }
        for (int k = 0; k < std::min(j, layout_.factors); ++k) {
          visit(entries.with_factors(j, t)[k], row[t * n_ + k]);
        }
      }
    }
  }

  template <class Visit>
  void each_place(Visit visit) const {
    for (int j = 0; j < n_; ++j) {
      for (int t = 0; t < periods_; ++t) visit(j * periods_ + t, t * n_ + j);
    }
  }

  const Layout& layout_;
  int n_, periods_;
  Cholesky<V> band_;
  std::vector<V> ordered_;
};

}  // namespace kernel::hierarchical

// The precision with each cell's deviation eliminated in turn. The cost is linear in the cells.
//
// Let P be a deviation's own band, K its inverse and B its ties to the factors. The factors are
// then left with the dense Schur complement S = (their own precision) − Σ B'K B.
#pragma once

#include "state_space/hierarchical/layout.hpp"
#include "state_space/hierarchical/precision.hpp"

namespace kernel::hierarchical {

template <class V>
class ByCell final : public Factorisation<V> {
 public:
  ByCell(const Layout& layout, int periods)
      : m_(layout.factors),
        periods_(periods),
        size_(m_ * periods),
        schur_(size_, std::max(size_ - 1, 0)),
        scratch_(periods) {
    for (int j = m_; j < layout.series; ++j) cells_.emplace_back(periods, layout.order(j));
  }

  V factor(const Entries<V>& precision) override {
    schur_.clear(0, size_);
    for (int k = 0; k < m_; ++k) {
      for (int t = 0; t < periods_; ++t) {
        V* row = schur_[k * periods_ + t];
        for (int s = std::max(t - 2, 0); s <= t; ++s) row[k * periods_ + s] = precision.own[k][t][s];
        for (int l = 0; l < k; ++l) row[l * periods_ + t] = precision.with_factors(k, t)[l];
      }
    }
    ties_.resize(cells_.size() * size_);
    Band<V> inverse(periods_, periods_ - 1);
    V failed{};
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      Cholesky<V>& own = cells_[c];
      for (int t = 0; t < periods_; ++t) {
        for (int s = own.first(t); s <= t; ++s) own[t][s] = precision.own[m_ + c][t][s];
        for (int k = 0; k < m_; ++k) {
          ties_[c * size_ + k * periods_ + t] = precision.with_factors(m_ + c, t)[k];
        }
      }
      failed += own.factor(0, periods_);
      invert_whole(own, inverse);
      eliminate(ties(c), inverse);
    }
    return min(failed + schur_.factor(0, size_), 1.0);
  }

  void solve(std::vector<V>& x) override {
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      V* own = x.data() + size_ + c * periods_;
      cells_[c].forward(own, 0, periods_);
      std::copy_n(own, periods_, scratch_.begin());
      cells_[c].backward(scratch_.data(), 0, periods_);
      each_tie(c, [&](int i, int t, V tie) { x[i] -= tie * scratch_[t]; });
    }
    schur_.forward(x.data(), 0, size_);
    colour(x);
  }

  void colour(std::vector<V>& x) override {
    schur_.backward(x.data(), 0, size_);
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      V* own = x.data() + size_ + c * periods_;
      std::fill(scratch_.begin(), scratch_.end(), V{});
      each_tie(c, [&](int i, int t, V tie) { scratch_[t] += tie * x[i]; });
      cells_[c].forward(scratch_.data(), 0, periods_);
      for (int t = 0; t < periods_; ++t) own[t] -= scratch_[t];
      cells_[c].backward(own, 0, periods_);
    }
  }

  V log_determinant() const override {
    V total = schur_.log_determinant();
    for (const Cholesky<V>& own : cells_) total += own.log_determinant();
    return total;
  }

  // With H = K B S⁻¹, a deviation's covariance with the factors is −H, and its own is K + H B'K.
  void invert(Entries<V>& covariance) const override {
    Band<V> lower(size_, schur_.width()), inverse(periods_, periods_ - 1);
    schur_.invert(lower, 0, size_);
    std::vector<V> whole(std::size_t(size_) * size_), h(std::size_t(periods_) * size_), hb(periods_);
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < size_; ++j) whole[i * size_ + j] = lower.either(i, j);
    }
    for (int k = 0; k < m_; ++k) {
      for (int t = 0; t < periods_; ++t) {
        const V* row = lower[k * periods_ + t];
        for (int s = std::max(t - 2, 0); s <= t; ++s) covariance.own[k][t][s] = row[k * periods_ + s];
        for (int l = 0; l < k; ++l) covariance.with_factors(k, t)[l] = row[l * periods_ + t];
      }
    }
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      solve_rows(c, whole, h);
      invert_whole(cells_[c], inverse);
      for (int t = 0; t < periods_; ++t) {
        const V* row = h.data() + t * size_;
        for (int k = 0; k < m_; ++k) covariance.with_factors(m_ + c, t)[k] = -row[k * periods_ + t];
        std::fill(hb.begin(), hb.end(), V{});
        each_tie(c, [&](int i, int s, V tie) { hb[s] += tie * row[i]; });
        for (int s = cells_[c].first(t); s <= t; ++s) {
          covariance.own[m_ + c][t][s] = inverse[t][s] + times_row(inverse, s, hb.data());
        }
      }
    }
  }

 private:
  const V* ties(std::size_t cell) const { return ties_.data() + cell * size_; }

  // visit(a factor's place, the period, the tie)
  template <class Visit>
  KERNEL_INLINE void each_tie(std::size_t cell, Visit visit) const {
    for (int first = 0; first < size_; first += periods_) {
      for (int t = 0; t < periods_; ++t) visit(first + t, t, ties(cell)[first + t]);
    }
  }

  // All of the inverse's lower triangle. Outside the band, each column follows from the next ones.
  void invert_whole(const Cholesky<V>& own, Band<V>& inverse) const {
    for (int s = periods_ - 1; s >= 0; --s) {
      const V pivot = own.inverse_diagonal(s);
      const int reach = std::min(own.width(), periods_ - 1 - s);
      const V first = reach > 0 ? -own[s + 1][s] * pivot : V{};
      const V second = reach > 1 ? -own[s + 2][s] * pivot : V{};
      for (int t = s + 1; t < periods_; ++t) inverse[t][s] = first * inverse[t][s + 1];
      V diagonal = pivot * pivot;
      if (reach > 1) {
        for (int t = s + 1; t < periods_; ++t) inverse[t][s] += second * inverse.either(t, s + 2);
        diagonal += second * inverse[s + 2][s];
      }
      inverse[s][s] = reach > 0 ? diagonal + first * inverse[s + 1][s] : diagonal;
    }
  }

  void eliminate(const V* ties, const Band<V>& inverse) {
    for (int i = 0; i < size_; ++i) {
      const int t = i % periods_;
      for (int first = 0; first <= i; first += periods_) {
        V* row = schur_[i] + first;
        const V *other = ties + first, *own = inverse[t], tie = ties[i];
        for (int s = 0; s <= t; ++s) row[s] -= tie * own[s] * other[s];
        if (first + t == i) break;
        for (int s = t + 1; s < periods_; ++s) row[s] -= tie * inverse[s][t] * other[s];
      }
    }
  }

  // h = K B whole, a row at a time.
  void solve_rows(std::size_t cell, const std::vector<V>& whole, std::vector<V>& h) const {
    const Cholesky<V>& own = cells_[cell];
    const auto add = [&](V* to, V weight, const V* from) {
      for (int i = 0; i < size_; ++i) to[i] += weight * from[i];
    };
    // The rows are kept divided by the diagonal twice, which spares two passes over each.
    for (int t = 0; t < periods_; ++t) {
      V* row = h.data() + t * size_;
      const V scale = own.inverse_diagonal(t) * own.inverse_diagonal(t);
      std::fill_n(row, size_, V{});
      for (int i = t; i < size_; i += periods_) add(row, scale * ties(cell)[i], &whole[i * size_]);
      for (int s = own.first(t); s < t; ++s) {
        add(row, -scale * own[t][s] * own[s][s], h.data() + s * size_);
      }
    }
    for (int t = periods_ - 1; t >= 0; --t) {
      for (int s = t + 1; s <= std::min(t + own.width(), periods_ - 1); ++s) {
        add(h.data() + t * size_, -own[s][t] * own.inverse_diagonal(t), h.data() + s * size_);
      }
    }
  }

  V times_row(const Band<V>& symmetric, int row, const V* x) const {
    V before{}, after{};
    for (int s = 0; s <= row; ++s) before += symmetric[row][s] * x[s];
    for (int s = row + 1; s < periods_; ++s) after += symmetric[s][row] * x[s];
    return before + after;
  }

  int m_, periods_, size_;
  Cholesky<V> schur_;
  std::vector<Cholesky<V>> cells_;
  std::vector<V> ties_;  // (cells, factors, periods)
  std::vector<V> scratch_;
};

}  // namespace kernel::hierarchical

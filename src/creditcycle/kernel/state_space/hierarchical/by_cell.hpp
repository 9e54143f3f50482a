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
        scratch_(periods),
        inverse_(std::size_t(periods) * periods) {
    for (int j = m_; j < layout.series; ++j) cells_.emplace_back(periods, layout.order(j));
  }

  V factor(const Entries<V>& precision) override {
    ties_.resize(cells_.size() * size_);
    std::vector<V> taken(std::size_t(size_) * size_);  // the upper triangle of Σ B'K B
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
      invert_own(c, /*whole=*/m_ > 1);
      eliminate(ties(c), taken);
    }
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j <= i; ++j) schur_[i][j] = -taken[j * size_ + i];
    }
    each_of_factors(precision, schur_, [](const V& entry, V& in_schur) { in_schur += entry; });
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
  void invert(Entries<V>& covariance) override {
    Band<V> lower(size_, schur_.width());
    schur_.invert(lower, 0, size_);
    each_of_factors(covariance, lower, [](V& entry, const V& in_lower) { entry = in_lower; });
    // H has two rows of zeros on either side, so that its recursions need no ends.
    std::vector<V> whole(std::size_t(size_) * size_), padded(std::size_t(periods_ + 4) * size_);
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < size_; ++j) whole[i * size_ + j] = lower.either(i, j);
    }
    V* h = padded.data() + 2 * size_;
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      solve_rows(c, whole.data(), h);
      invert_own(c, /*whole=*/true);
      for (int t = 0; t < periods_; ++t) {
        const V* row = h + t * size_;
        for (int k = 0; k < m_; ++k) covariance.with_factors(m_ + c, t)[k] = -row[k * periods_ + t];
        for (int s = cells_[c].first(t); s <= t; ++s) {
          covariance.own[m_ + c][t][s] = inverse(s)[t] + tied_product(c, row, inverse(s));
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

  template <class Table, class Visit>
  void each_of_factors(Table& entries, Band<V>& matrix, Visit visit) const {
    for (int k = 0; k < m_; ++k) {
      for (int t = 0; t < periods_; ++t) {
        V* row = matrix[k * periods_ + t];
        for (int s = std::max(t - 2, 0); s <= t; ++s) {
          visit(entries.own[k][t][s], row[k * periods_ + s]);
        }
        for (int l = 0; l < k; ++l) visit(entries.with_factors(k, t)[l], row[l * periods_ + t]);
      }
    }
  }

  V* inverse(int row) { return inverse_.data() + row * periods_; }

  // In the Cholesky factor with a unit diagonal, minus the entry `lag` rows under (t, t).
  V gain(std::size_t cell, int t, int lag) const {
    const Cholesky<V>& own = cells_[cell];
    if (t < 0 || lag > own.width() || t + lag >= periods_) return V{};
    return -own[t + lag][t] * own.inverse_diagonal(t);
  }

  // K, or only its upper triangle. Each row follows from the two under it.
  void invert_own(std::size_t cell, bool whole) {
    for (int s = periods_ - 1; s >= 0; --s) {
      const V first = gain(cell, s, 1), second = gain(cell, s, 2);
      const V pivot = cells_[cell].inverse_diagonal(s);
      V* row = inverse(s);
      row[s] = pivot * pivot;
      if (s + 1 == periods_) continue;
      const V* next = inverse(s + 1);
      for (int t = s + 1; t < periods_; ++t) row[t] = first * next[t];
      if (cells_[cell].width() > 1 && s + 2 < periods_) {
        row[s + 1] += second * next[s + 2];
        for (int t = s + 2; t < periods_; ++t) row[t] += second * inverse(s + 2)[t];
        row[s] += second * row[s + 2];
      }
      row[s] += first * row[s + 1];
      for (int t = s + 1; whole && t < periods_; ++t) inverse(t)[s] = row[t];
    }
  }

  void eliminate(const V* ties, std::vector<V>& taken) {
    for (int i = 0; i < size_; ++i) {
      const int t = i % periods_;
      const V *own = inverse(t), tie = ties[i];
      for (int first = i - t; first < size_; first += periods_) {
        V* row = taken.data() + i * size_ + first;
        for (int s = std::max(i - first, 0); s < periods_; ++s) {
          row[s] += tie * own[s] * ties[first + s];
        }
      }
    }
  }

  // h = K B whole: forwards through the Cholesky factor, and then backwards.
  void solve_rows(std::size_t cell, const V* whole, V* h) const {
    const Cholesky<V>& own = cells_[cell];
    const auto add = [&](V* to, V weight, const V* from) {
      for (int i = 0; i < size_; ++i) to[i] += weight * from[i];
    };
    for (int t = 0; t < periods_; ++t) {
      // Rows are kept divided by the square of their diagonal entry.
      const V scale = own.inverse_diagonal(t) * own.inverse_diagonal(t);
      const auto back = [&](int s) { return s < own.first(t) ? V{} : -scale * own[t][s] * own[s][s]; };
      const V tie = m_ ? scale * ties(cell)[t] : V{}, first = back(t - 1);
      V* row = h + t * size_;
      for (int i = 0; i < size_; ++i) row[i] = tie * whole[t * size_ + i] + first * row[i - size_];
      for (int i = t + periods_; i < size_; i += periods_) {
        add(row, scale * ties(cell)[i], whole + i * size_);
      }
      if (own.width() > 1) add(row, back(t - 2), row - 2 * size_);
    }
    for (int t = periods_ - 1; t >= 0; --t) {
      for (int lag = 1; lag <= own.width(); ++lag) {
        add(h + t * size_, gain(cell, t, lag), h + (t + lag) * size_);
      }
    }
  }

  // x'B'y. Two running sums keep the processor from waiting on one.
  V tied_product(std::size_t cell, const V* x, const V* y) const {
    V even{}, odd{};
    for (int first = 0; first < size_; first += periods_) {
      const V *tie = ties(cell) + first, *own = x + first;
      int t = 0;
      for (; t + 1 < periods_; t += 2) {
        even += own[t] * tie[t] * y[t];
        odd += own[t + 1] * tie[t + 1] * y[t + 1];
      }
      if (t < periods_) even += own[t] * tie[t] * y[t];
    }
    return even + odd;
  }

  int m_, periods_, size_;
  Cholesky<V> schur_;
  std::vector<Cholesky<V>> cells_;
  std::vector<V> ties_;  // (cells, factors, periods)
  std::vector<V> scratch_, inverse_;
};

}  // namespace kernel::hierarchical

// The precision with each cell's deviation eliminated in turn. The cost is linear in the cells.
//
// Let P be a deviation's own band, K its inverse and B its ties to the factors. The factors are
// then left with the dense Schur complement S = (their own precision) − Σ B'K B. K is never held
// whole, so that one cell's work stays in the processor's nearest cache.
#pragma once

#include "state_space/hierarchical/layout.hpp"
#include "state_space/hierarchical/own_band.hpp"
#include "state_space/hierarchical/precision.hpp"

namespace kernel::hierarchical {

// `kOrder` is the longest lag of any deviation, or 1 if that is less.
template <class V, int kOrder>
class ByCell final : public Factorisation<V> {
 public:
  ByCell(const Layout& layout, int periods)
      : m_(layout.factors),
        periods_(periods),
        size_(m_ * periods),
        schur_(size_, std::max(size_ - 1, 0)),
        cells_(layout.series - m_, Own(periods)),
        ties_(cells_.size() * size_),
        scratch_(std::max(2 * (periods + 2), kColumns * periods)) {}

  V factor(const Entries<V>& precision) override {
    std::vector<V> taken(std::size_t(size_) * size_);  // Σ B'K B, where the row's period is first
    V failed{};
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      V* own = ties_.data() + c * size_;
      for (int t = 0; t < periods_; ++t) {
        for (int k = 0; k < m_; ++k) own[k * periods_ + t] = precision.with_factors(m_ + c, t)[k];
      }
      failed += cells_[c].factor(precision.own[m_ + c]);
      eliminate(c, taken.data());
    }
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j <= i; ++j) {
        schur_[i][j] = -taken[j % periods_ <= i % periods_ ? j * size_ + i : i * size_ + j];
      }
    }
    each_of_factors(precision, [&](const V& entry, int i, int j) { schur_[i][j] += entry; });
    return min(failed + schur_.factor(0, size_), 1.0);
  }

  void solve(std::vector<V>& x) override {
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      V* own = x.data() + size_ + c * periods_;
      cells_[c].solve(own);
      each_tie(c, [&](int i, int t, V tie) { x[i] -= tie * own[t]; });
    }
    schur_.solve(x);
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      V *own = x.data() + size_ + c * periods_, *pull = pull_of_factors(c, x);
      cells_[c].solve(pull);
      for (int t = 0; t < periods_; ++t) own[t] += pull[t];
    }
  }

  void colour(std::vector<V>& x) override {
    schur_.backward(x.data(), 0, size_);
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      cells_[c].colour(x.data() + size_ + c * periods_, pull_of_factors(c, x));
    }
  }

  V log_determinant() const override {
    V total = schur_.log_determinant();
    for (const Own& own : cells_) total += own.log_determinant();
    return total;
  }

  // Let S⁻¹ = Σ r r'. Each r moves a deviation by −K B r, which adds to its own covariance K.
  // `covariance` must hold zeros.
  void invert(Entries<V>& covariance) override {
    const std::vector<Columns> roots = roots_of_inverse();
    for (std::size_t first = 0; first < roots.size(); first += size_) {
      each_of_factors(covariance, [&](V& entry, int i, int j) {
        entry += dot(roots[first + i], roots[first + j]);
      });
    }
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      Band<V>& own = covariance.own[m_ + c];
      cells_[c].each_row(kOrder, scratch_.data(), [&](int s, const V* row) {
        for (int t = s; t <= s + kOrder && t < periods_; ++t) own[t][s] = row[t];
      });
      for (std::size_t first = 0; first < roots.size(); first += size_) {
        add_moves(c, &roots[first], own, covariance.with_factors(m_ + c, 0));
      }
    }
  }

 private:
  // So many recursions run side by side, as each alone would leave the processor waiting.
  static constexpr int kColumns = 4;
  using Columns = std::array<V, kColumns>;
  using Own = OwnBand<V, kOrder>;

  static KERNEL_INLINE V dot(const Columns& a, const Columns& b) {
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3]);
  }

  const V* ties(std::size_t cell) const { return ties_.data() + cell * size_; }

  // visit(a factor's place, the period, the tie)
  template <class Visit>
  KERNEL_INLINE void each_tie(std::size_t cell, Visit visit) const {
    for (int first = 0; first < size_; first += periods_) {
      for (int t = 0; t < periods_; ++t) visit(first + t, t, ties(cell)[first + t]);
    }
  }

  // visit(entry, its row in S, its column), in the lower triangle
  template <class Table, class Visit>
  void each_of_factors(Table& entries, Visit visit) const {
    for (int k = 0; k < m_; ++k) {
      for (int t = 0, i = k * periods_; t < periods_; ++t, ++i) {
        for (int s = std::max(t - 2, 0); s <= t; ++s) visit(entries.own[k][t][s], i, i - t + s);
        for (int l = 0; l < k; ++l) visit(entries.with_factors(k, t)[l], i, l * periods_ + t);
      }
    }
  }

  // −B x, in the scratch.
  V* pull_of_factors(std::size_t cell, const std::vector<V>& x) {
    V* pull = scratch_.data();
    std::fill_n(pull, periods_, V{});
    each_tie(cell, [&](int i, int t, V tie) { pull[t] -= tie * x[i]; });
    return pull;
  }

  void eliminate(std::size_t cell, V* taken) {
    const V* own = ties(cell);
    const int periods = periods_, size = size_;
    cells_[cell].each_row(periods, scratch_.data(), [&](int s, const V* row) {
      for (int i = s; i < size; i += periods) {
        const V tie = own[i];
        for (int first = 0; first < size; first += periods) {
          V* to = taken + i * size + first;
          for (int t = s; t < periods; ++t) to[t] += tie * row[t] * own[first + t];
        }
      }
    });
  }

  // The columns of C'⁻¹, where S = C C', a few at a time: (groups, places).
  std::vector<Columns> roots_of_inverse() const {
    std::vector<Columns> roots(std::size_t((size_ + kColumns - 1) / kColumns) * size_);
    for (int first = 0; first < size_; first += kColumns) {
      Columns* root = &roots[first / kColumns * size_];
      for (int i = std::min(first + kColumns, size_) - 1; i >= 0; --i) {
        if (i >= first) root[i][i - first] += 1.0;
        for (V& x : root[i]) x *= schur_.inverse_diagonal(i);
        const Columns solved = root[i];
        for (int j = 0; j < i; ++j) {
          for (int c = 0; c < kColumns; ++c) root[j][c] -= schur_[i][j] * solved[c];
        }
      }
    }
    return roots;
  }

  // `cross` is (periods, factors).
  void add_moves(std::size_t cell, const Columns* root, Band<V>& own, V* cross) {
    const Own& band = cells_[cell];
    const V* tie = ties(cell);
    const int m = m_, periods = periods_;
    V* halfway = scratch_.data();
    typename Own::Carry down[kColumns], up[kColumns];
    for (int t = 0; t < periods; ++t) {
      Columns pull{};
      for (int i = t; i < m * periods; i += periods) {
        for (int c = 0; c < kColumns; ++c) pull[c] -= tie[i] * root[i][c];
      }
      for (int c = 0; c < kColumns; ++c) {
        halfway[t * kColumns + c] = down[c].forward(band[t], pull[c]) * band[t].variance;
      }
    }
    for (int t = periods - 1; t >= 0; --t) {
      Columns move, later[kOrder];
      for (int c = 0; c < kColumns; ++c) {
        for (int lag = 0; lag < kOrder; ++lag) later[lag][c] = up[c].last[lag];
        move[c] = up[c].backward(band[t], halfway[t * kColumns + c]);
      }
      own[t][t] += dot(move, move);
      for (int lag = 1; lag <= kOrder && t + lag < periods; ++lag) {
        own[t + lag][t] += dot(move, later[lag - 1]);
      }
      for (int k = 0; k < m; ++k) cross[t * m + k] += dot(move, root[k * periods + t]);
    }
  }

  int m_, periods_, size_;
  Cholesky<V> schur_;
  std::vector<Own> cells_;
  std::vector<V> ties_;  // (cells, factors, periods)
  std::vector<V> scratch_;
};

}  // namespace kernel::hierarchical

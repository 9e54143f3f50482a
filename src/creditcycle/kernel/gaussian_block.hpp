// A Gaussian block, summed over each period's rows. With errors e at the factors f, precisions p
// and loadings z, its log-density at f + d is exactly
//
//   constant − q/2 + g'd − d'A d/2,   where q = Σ p e², g = Σ p e z and A = Σ p z z'.
//
// Nothing is kept of a row, and periods that have the same series share their A. So a hundred
// series cost an engine two passes over the data, and no memory.
#pragma once

#include <algorithm>

#include "sample.hpp"

namespace kernel {

// Symmetric matrices are packed: the lower triangle, row by row.
constexpr int packed_size(int m) { return m * (m + 1) / 2; }
constexpr int packed(int i, int j) { return i > j ? packed_size(i) + j : packed_size(j) + i; }

template <class V>
KERNEL_INLINE V packed_row_times(int m, const V* matrix, int i, const V* x) {
  V total{};
  for (int j = 0; j < m; ++j) total += matrix[packed(i, j)] * x[j];
  return total;
}

template <class V>
class GaussianBlock {
 public:
  // `values` (parameters,) must outlive it.
  GaussianBlock(const Block& block, int factors, const V* values)
      : block(block), values_(values), m_(factors), ready_(block.prepare(values)) {
    for (int k = 0; k < block.loadings.rows(); ++k) {
      z_.push_back(block.loadings.dot(k, values));
      block.loadings.each(k, [&](int, double) { reached_ = std::max(reached_, k % m_ + 1); });
    }
    for (int t = 0; t < block.periods(); ++t) {
      const auto like = [&](const Calendar& other) { return block.same_cells(t, other.period); };
      const auto found = std::find_if(calendars_.rbegin(), calendars_.rend(), like);
      const bool is_new = found == calendars_.rend();
      calendar_of_.push_back(is_new ? calendars_.size() : calendars_.rend() - found - 1);
      if (is_new) add_calendar(t);
    }
  }

  int count(int t) const { return block.start(t + 1) - block.start(t); }
  V constant(int t) const { return calendars_[calendar_of_[t]].constant; }
  const V* information(int t) const { return calendars_[calendar_of_[t]].information.data(); }

  // Returns q, and adds to g (factors,).
  V observe(int t, const V* f, V* __restrict g) const {
    V q{};
    for (int row = block.start(t); row < block.start(t + 1); ++row) {
      const V* z = loadings(row);
      const V e = error(row, z, f), score = e * precision(row);
      q += e * score;
      for (int i = 0; i < reached_; ++i) g[i] += score * z[i];
    }
    return q;
  }

  // Gathers the derivatives of a total in the parameters, at given factors.
  class Reverse {
   public:
    Reverse(const GaussianBlock& sums, V* values_bar)
        : sums_(sums),
          values_bar_(values_bar),
          z_bar_(sums.z_.size()),
          variances_bar_(sums.block.groups()),
          calendars_bar_(sums.calendars_.size(), {0, V{}, std::vector<V>(packed_size(sums.m_))}) {}

    // The total has the derivative 1 in the constant, and changes with A by trace(a_bar·δA)/2.
    void add(int t, const V* f, V q_bar, const V* g_bar, const V* a_bar) {
      const Block& block = sums_.block;
      for (int row = block.start(t); row < block.start(t + 1); ++row) {
        const V* z = sums_.loadings(row);
        const V p = sums_.precision(row), score = p * sums_.error(row, z, f);
        V pull{};
        for (int i = 0; i < sums_.reached_; ++i) pull += z[i] * g_bar[i];
        const V half = q_bar * score + p * pull, signal_bar = -(half + q_bar * score);
        variances_bar_[block.group(row)] -= score * half;
        block.offsets.scatter(row, signal_bar, values_bar_);
        V* __restrict z_bar = z_bar_.data() + block.pattern(row) * sums_.m_;
        for (int i = 0; i < sums_.reached_; ++i) z_bar[i] += score * g_bar[i] + signal_bar * f[i];
      }
      Calendar& bar = calendars_bar_[sums_.calendar_of_[t]];
      bar.period = t, bar.constant += 1.0;
      for (int k = 0; k < packed_size(sums_.m_); ++k) bar.information[k] += a_bar[k];
    }

    void finish() {
      const Block& block = sums_.block;
      for (const Calendar& bar : calendars_bar_) {
        for (int row = block.start(bar.period); row < block.start(bar.period + 1); ++row) {
          const V *z = sums_.loadings(row), p = sums_.precision(row);
          V form{};
          for (int i = 0; i < sums_.reached_; ++i) {
            const V image = p * packed_row_times(sums_.reached_, bar.information.data(), i, z);
            z_bar_[block.pattern(row) * sums_.m_ + i] += image;
            form += z[i] * image;
          }
          variances_bar_[block.group(row)] -= 0.5 * p * (bar.constant + form);
        }
      }
      block.scatter_shapes(variances_bar_.data(), values_bar_);
      for (int k = 0; k < block.loadings.rows(); ++k) {
        block.loadings.scatter(k, z_bar_[k], values_bar_);
      }
    }

   private:
    using Calendar = typename GaussianBlock::Calendar;

    const GaussianBlock& sums_;
    V* values_bar_;
    std::vector<V> z_bar_, variances_bar_;
    std::vector<Calendar> calendars_bar_;
  };

  const Block& block;

 private:
  // What the periods that have the same series as `period` share.
  struct Calendar {
    int period;
    V constant;
    std::vector<V> information;  // A
  };

  KERNEL_INLINE const V* loadings(int row) const { return z_.data() + block.pattern(row) * m_; }
  KERNEL_INLINE V precision(int row) const {
    return ready_.of(block.group(row))[Gaussian::kPrecision];
  }
  KERNEL_INLINE V error(int row, const V* z, const V* f) const {
    V e = block.data(row)[0] - block.offsets.dot(row, values_);
    for (int i = 0; i < reached_; ++i) e -= z[i] * f[i];
    return e;
  }

  void add_calendar(int t) {
    Calendar own{t, V{}, std::vector<V>(packed_size(m_))};
    for (int row = block.start(t); row < block.start(t + 1); ++row) {
      const V* z = loadings(row);
      own.constant += ready_.of(block.group(row))[Gaussian::kConstant];
      for (int i = 0; i < reached_; ++i) {
        const V scaled = precision(row) * z[i];
        for (int j = 0; j <= i; ++j) own.information[packed(i, j)] += scaled * z[j];
      }
    }
    calendars_.push_back(std::move(own));
  }

  const V* values_;
  int m_, reached_ = 0;  // no row loads on a factor from `reached_` on
  Prepared<V> ready_;
  std::vector<V> z_;  // (patterns, factors)
  std::vector<Calendar> calendars_;
  std::vector<int> calendar_of_;  // (periods,)
};

template <class V>
std::vector<GaussianBlock<V>> gaussian_blocks(const std::vector<Block>& blocks, int factors,
                                              const V* values) {
  std::vector<GaussianBlock<V>> found;
  for (const Block& block : blocks) {
    if (block.is_gaussian()) found.emplace_back(block, factors, values);
  }
  return found;
}

}  // namespace kernel

// A Gaussian block, summed over each period's rows. With errors e at the factors f, precisions p
// and loadings z, its log-density at f + d is exactly
//
//   constant − q/2 + g'd − d'A d/2,   where q = Σ p e², g = Σ p e z and A = Σ p z z'.
//
// Periods that have the same series share their p, z and A, and nothing else is kept of a row. So a
// hundred series cost an engine two passes over the data, and little memory.
#pragma once

#include <algorithm>

#include "sample.hpp"
#include "score_driven/small.hpp"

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
  // What the periods that have the same series as `period` share.
  struct Calendar {
    int period;
    V constant;
    std::vector<V> information;  // A
    std::vector<V> rows;         // (series, 1 + reached) p and z
  };

 public:
  // `values` (parameters,) must outlive it.
  GaussianBlock(const Block& block, int factors, const V* values)
      : block(block), values_(values), m_(factors) {
    require(factors <= kMaxFactors, "too many factors");
    const Prepared<V> ready = block.prepare(values);
    std::vector<V> z;  // (patterns, factors)
    for (int k = 0; k < block.loadings.rows(); ++k) {
      z.push_back(block.loadings.dot(k, values));
      block.loadings.each(k, [&](int, double) { reached_ = std::max(reached_, k % m_ + 1); });
    }
    for (int t = 0; t < block.periods(); ++t) {
      const auto like = [&](const Calendar& other) { return block.same_cells(t, other.period); };
      const auto found = std::find_if(calendars_.rbegin(), calendars_.rend(), like);
      const bool is_new = found == calendars_.rend();
      calendar_of_.push_back(is_new ? calendars_.size() : calendars_.rend() - found - 1);
      if (is_new) add_calendar(t, ready, z.data());
    }
  }

  int count(int t) const { return block.start(t + 1) - block.start(t); }
  V constant(int t) const { return calendars_[calendar_of_[t]].constant; }
  const V* information(int t) const { return calendars_[calendar_of_[t]].information.data(); }

  // Returns q, and adds to g (factors,).
  V observe(int t, const V* f, V* g) const {
    V q{};
    with_size([&](auto size) {
      V sums[size.kRoom];
      for (int i = 0; i < size.n; ++i) sums[i] = V{};
      each_row(t, f, size.n, [&](int, const V* own, V error) {
        const V score = error * own[0];
        q += error * score;
        for (int i = 0; i < size.n; ++i) sums[i] += score * own[1 + i];
      });
      for (int i = 0; i < size.n; ++i) g[i] += sums[i];
    });
    return q;
  }

  // Gathers the derivatives of a total in the parameters, at given factors.
  class Reverse {
   public:
    Reverse(const GaussianBlock& sums, V* values_bar)
        : sums_(sums), values_bar_(values_bar) {
      for (const Calendar& own : sums.calendars_) {
        bars_.push_back({own.period, V{}, std::vector<V>(own.information.size()),
                         std::vector<V>(own.rows.size())});
      }
    }

    // The total has the derivative 1 in the constant, and changes with A by trace(a_bar·δA)/2.
    void add(int t, const V* f, V q_bar, const V* g_bar, const V* a_bar) {
      Calendar& bar = bars_[sums_.calendar_of_[t]];
      const bool has_offsets = !sums_.block.offsets.empty();
      sums_.with_size([&](auto size) {
        V* __restrict own_bar = bar.rows.data();
        sums_.each_row(t, f, size.n, [&](int row, const V* own, V error) {
          const V score = error * own[0];
          V pull{};
          for (int i = 0; i < size.n; ++i) pull += own[1 + i] * g_bar[i];
          const V half = q_bar * score + own[0] * pull, signal_bar = -(half + q_bar * score);
          *own_bar++ -= score * half;
          for (int i = 0; i < size.n; ++i) *own_bar++ += score * g_bar[i] + signal_bar * f[i];
          if (has_offsets) sums_.block.offsets.scatter(row, signal_bar, values_bar_);
        });
      });
      bar.constant += 1.0;
      for (int k = 0; k < packed_size(sums_.m_); ++k) bar.information[k] += a_bar[k];
    }

    void finish() {
      const Block& block = sums_.block;
      const int n = sums_.reached_;
      std::vector<V> variances_bar(block.groups());
      for (std::size_t c = 0; c < bars_.size(); ++c) {
        const Calendar& bar = bars_[c];
        const V *own = sums_.calendars_[c].rows.data(), *own_bar = bar.rows.data();
        for (int row = block.start(bar.period); row < block.start(bar.period + 1); ++row) {
          V form{};
          for (int i = 0; i < n; ++i) {
            const V image = own[0] * packed_row_times(n, bar.information.data(), i, own + 1);
            const int loading = block.pattern(row) * sums_.m_ + i;
            block.loadings.scatter(loading, own_bar[1 + i] + image, values_bar_);
            form += own[1 + i] * image;
          }
          variances_bar[block.group(row)] += own_bar[0] - 0.5 * own[0] * (bar.constant + form);
          own += 1 + n, own_bar += 1 + n;
        }
      }
      block.scatter_shapes(variances_bar.data(), values_bar_);
    }

   private:
    const GaussianBlock& sums_;
    V* values_bar_;
    std::vector<Calendar> bars_;  // whose `rows` have a variance's derivative for a precision
  };

  const Block& block;

 private:
  template <int N>
  struct FixedSize {
    static constexpr int n = N, kRoom = N;
  };
  struct AnySize {
    static constexpr int kRoom = kMaxFactors;
    int n;
  };

  // The usual numbers of factors are compiled in, which keeps a period's sums in registers.
  template <class Work>
  KERNEL_INLINE void with_size(Work work) const {
    if (reached_ == 1) return work(FixedSize<1>{});
    if (reached_ == 2) return work(FixedSize<2>{});
    if (reached_ == 3) return work(FixedSize<3>{});
    if (reached_ == 4) return work(FixedSize<4>{});
    work(AnySize{reached_});
  }

  // visit(row, its p and z, its error)
  template <class Visit>
  KERNEL_INLINE void each_row(int t, const V* f, int reached, Visit visit) const {
    const V* own = calendars_[calendar_of_[t]].rows.data();
    const double* data = block.data(0);
    const bool has_offsets = !block.offsets.empty();
    for (int row = block.start(t), end = block.start(t + 1); row < end; ++row) {
      V error = filled<V>(data[row]);
      if (has_offsets) error -= block.offsets.dot(row, values_);
      for (int i = 0; i < reached; ++i) error -= own[1 + i] * f[i];
      visit(row, own, error);
      own += 1 + reached;
    }
  }

  void add_calendar(int t, const Prepared<V>& ready, const V* loadings) {
    Calendar own{t, V{}, std::vector<V>(packed_size(m_)), {}};
    own.rows.reserve(std::size_t(count(t)) * (1 + reached_));
    for (int row = block.start(t); row < block.start(t + 1); ++row) {
      const V *z = loadings + block.pattern(row) * m_, *shape = ready.of(block.group(row));
      own.constant += shape[Gaussian::kConstant];
      own.rows.push_back(shape[Gaussian::kPrecision]);
      for (int i = 0; i < reached_; ++i) {
        own.rows.push_back(z[i]);
        const V scaled = shape[Gaussian::kPrecision] * z[i];
        for (int j = 0; j <= i; ++j) own.information[packed(i, j)] += scaled * z[j];
      }
    }
    calendars_.push_back(std::move(own));
  }

  const V* values_;
  int m_, reached_ = 0;  // no row loads on a factor from `reached_` on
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

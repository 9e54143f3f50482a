// The Gaussian blocks' log-density, as a quadratic in the path of the factors.
#pragma once

#include "gaussian_block.hpp"
#include "state_space/band.hpp"

namespace kernel {

template <class V>
class GaussianPart {
 public:
  // The quadratic is exact anywhere, and rounds least near its `centre` (periods × factors).
  GaussianPart(const std::vector<Block>& blocks, int factors, const V* values,
               const std::vector<V>& centre)
      : blocks_(gaussian_blocks(blocks, factors, values)),
        m_(factors),
        periods_(blocks_.empty() ? 0 : blocks[0].periods()),
        centre_(centre.begin(), centre.begin() + periods_ * m_),
        slope_(centre_.size()) {
    for (const GaussianBlock<V>& sums : blocks_) {
      for (int t = 0; t < periods_; ++t) {
        const V q = sums.observe(t, centre_.data() + t * m_, slope_.data() + t * m_);
        height_ += sums.constant(t) - 0.5 * q;
      }
    }
  }

  void add_precision(Band<V>& matrix) const {
    for (const GaussianBlock<V>& sums : blocks_) {
      for (int t = 0; t < periods_; ++t) {
        for (int i = 0; i < m_; ++i) {
          V* row = matrix[t * m_ + i] + t * m_;
          for (int j = 0; j <= i; ++j) row[j] += sums.information(t)[packed(i, j)];
        }
      }
    }
  }

  // Adds its slope at the path.
  V log_density(const V* path, V* slope) const {
    V gain{};
    std::vector<V> away(m_);
    for (int t = 0, first = 0; t < periods_; ++t, first += m_) {
      for (int i = 0; i < m_; ++i) away[i] = path[first + i] - centre_[first + i];
      for (int i = 0; i < m_; ++i) {
        V there = slope_[first + i];
        for (const GaussianBlock<V>& sums : blocks_) {
          there -= packed_row_times(m_, sums.information(t), i, away.data());
        }
        gain += 0.5 * away[i] * (slope_[first + i] + there);
        slope[first + i] += there;
      }
    }
    return height_ + gain;
  }

  // Adds the derivatives in the parameters of the log-density at `path`, of `pull` times its slope
  // there, and of a term with the derivatives `precision_bar` in the precision's lower triangle.
  void reverse(const V* path, const V* pull, const Band<V>& precision_bar, V* values_bar) const {
    std::vector<V> bar(packed_size(m_));
    for (const GaussianBlock<V>& sums : blocks_) {
      typename GaussianBlock<V>::Reverse own(sums, values_bar);
      for (int t = 0, first = 0; t < periods_; ++t, first += m_) {
        for (int i = 0; i < m_; ++i) {
          for (int j = 0; j <= i; ++j) {
            bar[packed(i, j)] = (i == j ? 2.0 : 1.0) * precision_bar[first + i][first + j];
          }
        }
        own.add(t, path + first, filled<V>(-0.5), pull + first, bar.data());
      }
      own.finish();
    }
  }

 private:
  std::vector<GaussianBlock<V>> blocks_;
  int m_, periods_;
  std::vector<V> centre_, slope_;
  V height_{};
};

}  // namespace kernel

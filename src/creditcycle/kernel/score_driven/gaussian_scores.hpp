// What the Gaussian and Student t blocks add to each period's likelihood, score and information.
#pragma once

#include "gaussian_block.hpp"

namespace kernel {

template <class V>
class GaussianScores {
 public:
  GaussianScores(const std::vector<Block>& blocks, int factors, const V* values)
      : blocks_(gaussian_blocks(blocks, factors, values)),
        values_(values),
        m_(factors),
        size_(blocks_.empty() ? 0 : m_ + packed_size(m_)),
        own_(blocks[0].periods() * blocks_.size() * (1 + m_)),
        summed_(std::size_t(blocks[0].periods()) * size_) {}

  // The score and then the packed information, or null in a model without such blocks.
  const V* summed(int t) const { return size_ ? summed_.data() + std::size_t(t) * size_ : nullptr; }

  // Fills `summed(t)`, and returns the log-likelihood.
  V observe(int t, const V* f) {
    V total{}, *summed = summed_.data() + std::size_t(t) * size_;
    for (std::size_t b = 0; b < blocks_.size(); ++b) {
      const GaussianBlock<V>& sums = blocks_[b];
      if (sums.count(t) == 0) continue;
      V* const g = own_.data() + place(t, b) + 1;
      const V q = g[-1] = sums.observe(t, f, g);
      V score_weight = filled<V>(1.0), curvature_weight = score_weight;
      total += sums.constant(t) - 0.5 * q;
      if (sums.block.dof >= 0) {
        const StudentT<V> student(values_[sums.block.dof], q, sums.count(t));
        score_weight = student.score_weight, curvature_weight = student.curvature_weight;
        total += student.log_correction();
      }
      for (int i = 0; i < m_; ++i) summed[i] += score_weight * g[i];
      for (int k = m_; k < size_; ++k) summed[k] += curvature_weight * sums.information(t)[k - m_];
    }
    return total;
  }

  class Reverse {
   public:
    // Without `values_bar`, only `step_back<false>` may be called.
    Reverse(const GaussianScores& scores, V* values_bar)
        : scores_(scores), values_bar_(values_bar), summed_bar_(scores.size_), bar_(scores.size_) {
      for (const GaussianBlock<V>& sums : scores.blocks_) {
        if (values_bar) blocks_.emplace_back(sums, values_bar);
      }
    }

    // Where the derivatives in a period's `summed` go, before its `step_back`.
    V* summed_bar() { return summed_bar_.data(); }

    // With `Gradient` the log-likelihood counts too, and the parameters' derivatives are kept.
    template <bool Gradient>
    void step_back(int t, const V* f, V* f_bar) {
      const int m = scores_.m_;
      for (std::size_t b = 0; b < scores_.blocks_.size(); ++b) {
        const GaussianBlock<V>& sums = scores_.blocks_[b];
        if (sums.count(t) == 0) continue;
        const V *g = scores_.own_.data() + scores_.place(t, b) + 1, *bar = summed_bar_.data();
        V q_bar = filled<V>(-0.5 * Gradient);
        if (sums.block.dof >= 0) {
          const V dof_bar = unweigh(sums, t, g, Gradient, q_bar);
          if (Gradient) values_bar_[sums.block.dof] += dof_bar;
          bar = bar_.data();
        }
        for (int i = 0; i < m; ++i) {
          f_bar[i] -= 2.0 * q_bar * g[i] + packed_row_times(m, sums.information(t), i, bar);
        }
        if (Gradient) blocks_[b].add(t, f, q_bar, bar, bar + m);
      }
    }

    void finish() {
      for (auto& block : blocks_) block.finish();
    }

   private:
    // The reverse of the Student t's weights, into `bar_`. Returns the derivative in ν.
    V unweigh(const GaussianBlock<V>& sums, int t, const V* g, double log_bar, V& q_bar) {
      const int m = scores_.m_;
      const StudentT<V> student(scores_.values_[sums.block.dof], g[-1], sums.count(t));
      V score_weight_bar{}, curvature_weight_bar{};
      for (int i = 0, k = m; i < m; ++i) {
        score_weight_bar += summed_bar_[i] * g[i];
        bar_[i] = student.score_weight * summed_bar_[i];
        for (int j = 0; j <= i; ++j, ++k) {
          const V entry = (i == j ? 0.5 : 1.0) * sums.information(t)[k - m];
          curvature_weight_bar += summed_bar_[k] * entry;
          bar_[k] = student.curvature_weight * summed_bar_[k];
        }
      }
      return student.reverse(log_bar, score_weight_bar, curvature_weight_bar, q_bar);
    }

    const GaussianScores& scores_;
    V* values_bar_;
    std::vector<V> summed_bar_, bar_;
    std::vector<typename GaussianBlock<V>::Reverse> blocks_;
  };

 private:
  std::size_t place(int t, std::size_t block) const {
    return (t * blocks_.size() + block) * (1 + m_);
  }

  std::vector<GaussianBlock<V>> blocks_;
  const V* values_;
  int m_, size_;
  std::vector<V> own_;     // (periods, blocks, 1 + factors) q and g, before any Student t weights
  std::vector<V> summed_;  // (periods, size)
};

}  // namespace kernel

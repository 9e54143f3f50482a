// The sums ∇ = Σ g z and I = Σ h z z' of a simulated period, where each cell's loadings z are the
// same in all periods and on all paths. Then z z' is worked out only once, and so is each period's
// part of I from the Gaussian cells, whose h does not depend on the path either.
#pragma once

#include <utility>

#include "score_driven/scaled_score.hpp"

namespace kernel::score_driven {

class FixedLoadings {
 public:
  FixedLoadings(int factors, int cells)
      : m_(factors),
        width_(m_ + m_ * (m_ + 1) / 2),
        add_up_(unrolled(std::make_integer_sequence<int, kLargestUnrolled + 1>{})),
        table_(std::size_t(cells) * width_),
        is_gaussian_(cells),
        sums_(width_) {}

  void set(int cell, const Lanes* z, bool is_gaussian) {
    double* row = &table_[std::size_t(cell) * width_];
    for (int i = 0, k = m_; i < m_; ++i) {
      row[i] = z[i][0];
      for (int j = 0; j <= i; ++j) row[k++] = z[i][0] * z[j][0];
    }
    is_gaussian_[cell] = is_gaussian;
  }

  // As `Period::summed` has them. Each entry's `loadings` is the number of its cell. The first
  // paths must take the steps in order.
  const Lanes* sums(int step, const Entry<Lanes>* first, const Entry<Lanes>* end) {
    const std::size_t start = std::size_t(step) * width_;
    if (start == gaussian_.size()) {
      gaussian_.resize(start + width_);
      for (const Entry<Lanes>* entry = first; entry < end; ++entry) {
        for (int k = m_; k < width_ && is_gaussian_[entry->loadings]; ++k) {
          gaussian_[start + k] += entry->curvature[0] * row_of(*entry)[k];
        }
      }
    }
    (this->*add_up_)(&gaussian_[start], first, end);
    return sums_.data();
  }

 private:
  using AddUp = void (FixedLoadings::*)(const double*, const Entry<Lanes>*, const Entry<Lanes>*);

  template <int... M>
  AddUp unrolled(std::integer_sequence<int, M...>) const {
    const AddUp all[] = {&FixedLoadings::add_up<M>...};
    return all[m_ <= kLargestUnrolled ? m_ : 0];
  }

  const double* row_of(const Entry<Lanes>& entry) const {
    return &table_[std::size_t(entry.loadings) * width_];
  }

  template <int M>
  void add_up(const double* gaussian, const Entry<Lanes>* first, const Entry<Lanes>* end) {
    const int m = M ? M : m_, width = m + m * (m + 1) / 2;
    Lanes in_registers[M + M * (M + 1) / 2 + 1], *sums = M ? in_registers : sums_.data();
#pragma GCC unroll 36
    for (int k = 0; k < width; ++k) sums[k] = filled(gaussian[k]);
    for (const Entry<Lanes>* entry = first; entry < end; ++entry) {
      const double* row = row_of(*entry);
      const Lanes score = entry->score, curvature = entry->curvature;
#pragma GCC unroll 8
      for (int k = 0; k < m; ++k) sums[k] += score * row[k];
      if (is_gaussian_[entry->loadings]) continue;
#pragma GCC unroll 28
      for (int k = m; k < width; ++k) sums[k] += curvature * row[k];
    }
    Lanes* to = sums_.data();
#pragma GCC unroll 36
    for (int k = 0; k < width; ++k) to[k] = sums[k];
  }

  const int m_, width_;
  const AddUp add_up_;
  std::vector<double> table_;  // (cells, width): z, and then the lower triangle of z z'
  std::vector<char> is_gaussian_;
  std::vector<double> gaussian_;  // (steps so far, width)
  std::vector<Lanes> sums_;
};

}  // namespace kernel::score_driven

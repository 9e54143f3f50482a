// A SciPy matrix of compressed rows, with 32-bit indices.
#pragma once

#include "binding.hpp"
#include "lanes.hpp"

namespace kernel {

class Sparse {
 public:
  explicit Sparse(nb::handle matrix)
      : start_(field<int>(matrix, "indptr")),
        column_(field<int>(matrix, "indices")),
        value_(field<double>(matrix, "data")) {}

  int rows() const { return int(start_.size()) - 1; }
  bool empty() const { return value_.size() == 0; }

  // visit(column, value) for each entry of a row.
  template <class Visit>
  KERNEL_INLINE void each(int row, Visit visit) const {
    const int end = start_.data()[row + 1];
    for (int k = start_.data()[row]; k < end; ++k) visit(column_.data()[k], value_.data()[k]);
  }

  template <class V>
  KERNEL_INLINE V dot(int row, const V* x) const {
    V total{};
    each(row, [&](int column, double value) { total += value * x[column]; });
    return total;
  }

  // The reverse of `dot`.
  template <class V>
  KERNEL_INLINE void scatter(int row, V bar, V* x_bar) const {
    each(row, [&](int column, double value) { x_bar[column] += value * bar; });
  }

 private:
  Array<int> start_, column_;
  Array<double> value_;
};

}  // namespace kernel

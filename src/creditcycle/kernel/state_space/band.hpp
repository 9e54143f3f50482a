// Symmetric band matrices and their Cholesky factors, one row at a time: the factor's early rows
// stay valid when later ones change, which is what makes a filter of it.
#pragma once

#include <algorithm>
#include <vector>

#include "functions.hpp"

namespace kernel {

// The lower triangle: band[i][j] for first(i) ≤ j ≤ i.
template <class V>
class Band {
 public:
  Band(int size, int width)
      : size_(size), width_(width), entries_(std::size_t(size) * (width + 1)) {}

  int size() const { return size_; }
  int width() const { return width_; }
  int first(int i) const { return std::max(i - width_, 0); }
  V* operator[](int i) { return entries_.data() + std::size_t(i + 1) * width_; }
  const V* operator[](int i) const { return entries_.data() + std::size_t(i + 1) * width_; }
  const V& either(int i, int j) const { return (*this)[std::max(i, j)][std::min(i, j)]; }

  void clear(int from, int to) {
    std::fill_n(entries_.begin() + std::size_t(from) * (width_ + 1),
                std::size_t(to - from) * (width_ + 1), V{});
  }

 private:
  int size_, width_;
  std::vector<V> entries_;
};

// Holds a matrix P, and after `factor` the lower triangle C with P = C C'.
template <class V>
class Cholesky : public Band<V> {
 public:
  Cholesky(int size, int width) : Band<V>(size, width), inverse_(size) {}

  // Rows from `from` to `to`. Returns 1 in the lanes where P is not positive definite, else 0.
  V factor(int from, int to) {
    V failed{};
    for (int i = from; i < to; ++i) {
      V* row = (*this)[i];
      const int first = this->first(i);
      V pivot = row[i];
      for (int j = first; j < i; ++j) {
        const V* other = (*this)[j];
        V rest = row[j];
        for (int k = first; k < j; ++k) rest -= row[k] * other[k];
        row[j] = rest * inverse_[j];
        pivot -= row[j] * row[j];
      }
      failed = pivot > 0.0 ? failed : filled<V>(1.0);
      inverse_[i] = inverse_sqrt(pivot);
      row[i] = pivot * inverse_[i];
    }
    return failed;
  }

  // x = C⁻¹x in the rows from `from` to `to`, where the rows before are already solved.
  template <class X>
  void forward(X* x, int from, int to) const {
    for (int i = from; i < to; ++i) {
      const V* row = (*this)[i];
      X rest = x[i];
      for (int j = this->first(i); j < i; ++j) rest -= row[j] * x[j];
      x[i] = rest * inverse_[i];
    }
  }

  // x = C'⁻¹x for the matrix's first `to` rows, as far back as `from`.
  template <class X>
  void backward(X* x, int from, int to) const {
    for (int i = to - 1; i >= from; --i) {
      X rest = x[i];
      for (int j = std::min(i + this->width(), to - 1); j > i; --j) rest -= (*this)[j][i] * x[j];
      x[i] = rest * inverse_[i];
    }
  }

  void solve(std::vector<V>& x) const {
    forward(x.data(), 0, this->size());
    backward(x.data(), 0, this->size());
  }

  V inverse_diagonal(int i) const { return inverse_[i]; }

  V log_determinant() const {
    V total{};
    for (const V& inverse : inverse_) total -= 2.0 * log(inverse);
    return total;
  }

  // From derivatives in C's entries to derivatives in P's lower triangle, in place, with those of
  // weight·log|P| added. From zeros and a weight of 1, it gives P⁻¹ doubled off the diagonal.
  void reverse(Band<V>& bar, double weight, int from, int to) const {
    for (int i = to - 1; i >= from; --i) {
      const V* row = (*this)[i];
      V* row_bar = bar[i];
      const int first = this->first(i);
      row_bar[i] = (0.5 * row_bar[i] + weight * inverse_[i]) * inverse_[i];
      for (int k = first; k < i; ++k) row_bar[k] -= 2.0 * row_bar[i] * row[k];
      for (int j = i - 1; j >= first; --j) {
        const V* other = (*this)[j];
        V* other_bar = bar[j];
        const V rest_bar = row_bar[j] *= inverse_[j];
        other_bar[j] -= rest_bar * row[j];
        for (int k = first; k < j; ++k) {
          row_bar[k] -= rest_bar * other[k];
          other_bar[k] -= rest_bar * row[k];
        }
      }
    }
  }

  // The entries of P⁻¹ inside the band, for the rows from `from` of the matrix's first `to`.
  void invert(Band<V>& inverse, int from, int to) const {
    inverse.clear(from, to);
    reverse(inverse, 1.0, from, to);
    for (int i = from; i < to; ++i) {
      for (int j = this->first(i); j < i; ++j) inverse[i][j] *= 0.5;
    }
  }

 private:
  std::vector<V> inverse_;  // of C's diagonal
};

}  // namespace kernel

// One deviation's own precision P, and its inverse K.
#pragma once

#include "state_space/band.hpp"

namespace kernel::hierarchical {

// P = L D L', for a band of width `kOrder` and an L with a unit diagonal.
template <class V, int kOrder>
class OwnBand {
 public:
  struct Period {
    V gain[kOrder];  // minus the entries of L under the diagonal
    V variance;      // 1/D
  };

  // What a recursion through L carries from one period to the next.
  struct Carry {
    V last[kOrder]{};

    KERNEL_INLINE V forward(const Period& at, V x) {
      x += last[0];
      last[0] = at.gain[0] * x;
      if constexpr (kOrder > 1) last[0] += last[1], last[1] = at.gain[1] * x;
      return x;
    }

    KERNEL_INLINE V backward(const Period& at, V x) {
      if constexpr (kOrder > 1) x += at.gain[1] * last[1], last[1] = last[0];
      return last[0] = x + at.gain[0] * last[0];
    }
  };

  explicit OwnBand(int periods) : periods_(periods) {}

  const Period& operator[](int t) const { return periods_[t]; }

  // Returns 1 in the lanes where P is not positive definite, else 0.
  V factor(const Band<V>& p) {
    V failed{}, taken{}, taken_later{}, taken_below{};
    for (int t = 0; t < size(); ++t) {
      Period& at = periods_[t];
      const V pivot = p[t][t] - taken, below = t + 1 < size() ? p[t + 1][t] - taken_below : V{};
      failed = pivot > 0.0 ? failed : filled<V>(1.0);
      at.variance = 1.0 / pivot;
      at.gain[0] = -below * at.variance;
      taken = below * below * at.variance + taken_later;
      if constexpr (kOrder > 1) {
        const V lowest = t + 2 < size() ? p[t + 2][t] : V{};
        at.gain[1] = -lowest * at.variance;
        taken_below = -below * at.gain[1], taken_later = -lowest * at.gain[1];
      }
    }
    return failed;
  }

  // x = K x
  void solve(V* x) const {
    Carry down, up;
    for (int t = 0; t < size(); ++t) x[t] = down.forward(periods_[t], x[t]) * periods_[t].variance;
    for (int t = size() - 1; t >= 0; --t) x[t] = up.backward(periods_[t], x[t]);
  }

  // From standard normals to a draw of covariance K and mean K·pull.
  void colour(V* x, const V* pull) const {
    Carry down, up;
    for (int t = 0; t < size(); ++t) {
      const Period& at = periods_[t];
      x[t] = x[t] * sqrt(at.variance) + down.forward(at, pull[t]) * at.variance;
    }
    for (int t = size() - 1; t >= 0; --t) x[t] = up.backward(periods_[t], x[t]);
  }

  V log_determinant() const {
    V total{};
    for (const Period& at : periods_) total -= log(at.variance);
    return total;
  }

  // visit(s, row) for each row of K from the last, up to `reach` entries past the diagonal. Each
  // follows from those under it. `rows` is room for (2, periods + 2).
  template <class Visit>
  KERNEL_INLINE void each_row(int reach, V* rows, Visit visit) const {
    V *row = rows, *next = rows + (kOrder - 1) * (size() + 2);  // `row` overwrites the oldest
    std::fill_n(rows, 2 * (size() + 2), V{});
    for (int s = size() - 1; s >= 0; --s, std::swap(row, next)) {
      const Period at = periods_[s];
      if constexpr (kOrder > 1) row[s + 1] = next[s + 2];
      for (int t = s + 1, end = std::min(s + 1 + reach, size()); t < end; ++t) {
        row[t] =
            kOrder > 1 ? at.gain[0] * next[t] + at.gain[kOrder - 1] * row[t] : at.gain[0] * next[t];
      }
      row[s] = at.variance;
      for (int lag = 1; lag <= kOrder; ++lag) row[s] += at.gain[lag - 1] * row[s + lag];
      visit(s, row);
    }
  }

 private:
  int size() const { return int(periods_.size()); }

  std::vector<Period> periods_;
};

}  // namespace kernel::hierarchical

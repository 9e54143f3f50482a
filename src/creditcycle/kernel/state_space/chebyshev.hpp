// A smooth function on [−1, 1] as a Chebyshev series, found from its values at the nodes.
#pragma once

#include <vector>

#include "functions.hpp"
#include "state_space/bundle.hpp"

namespace kernel {

class Chebyshev {
 public:
  // Every density's singularities lie π off the real line. This many nodes, a multiple of 8, then
  // give about ten digits for signals within `reach` of the centre.
  static int nodes_for(double reach) {
    const double needed = 3 + 22 / std::asinh(kPi / reach);
    return 8 * int(std::ceil((needed < 512 ? needed : 512) / 8));
  }

  explicit Chebyshev(int count) : count_(count), basis_(std::size_t(count) * count / kLanes) {
    for (int k = 0; k < count; ++k) {
      for (int j = 0; j < count; ++j) {
        basis_[(k * count + j) / kLanes][j % kLanes] = std::cos(kPi * k * (j + 0.5) / count);
      }
    }
  }

  int vectors() const { return count_ / kLanes; }
  Lanes node(int j) const { return basis_[vectors() + j]; }

  std::vector<double> coefficients(const std::vector<Lanes>& values) const {
    std::vector<double> series(count_);
    for (int k = 0; k < count_; ++k) {
      Lanes total{};
      for (int j = 0; j < vectors(); ++j) total += values[j] * basis_[k * vectors() + j];
      series[k] = scale(k) * sum(total);
    }
    return series;
  }

  // The reverse of `coefficients`.
  std::vector<Lanes> reverse(const double* series_bar) const {
    std::vector<Lanes> values_bar(vectors());
    for (int k = 0; k < count_; ++k) {
      for (int j = 0; j < vectors(); ++j) {
        values_bar[j] += scale(k) * series_bar[k] * basis_[k * vectors() + j];
      }
    }
    return values_bar;
  }

  static std::vector<double> derivative(const std::vector<double>& series) {
    const int count = int(series.size());
    std::vector<double> slope(count + 1);
    for (int k = count - 1; k > 0; --k) slope[k - 1] = slope[k + 1] + 2 * k * series[k];
    slope[0] /= 2;
    slope.pop_back();
    return slope;
  }

  // visit(k, T_k(y), T_(k+1)(y)) for each even k. As T_k(−y) = ±T_k(y), this serves −y too.
  template <class Visit>
  static KERNEL_INLINE void each_pair(const Bundle& y, int count, Visit visit) {
    const Bundle twice = 4.0 * y * y - Bundle::all(2);  // 2·T₂
    Bundle even = Bundle::all(1), odd = y, last_even = 0.5 * twice, last_odd = y;
    for (int k = 0; k < count; k += 2) {
      visit(k, even, odd);
      const Bundle next_even = twice * even - last_even, next_odd = twice * odd - last_odd;
      last_even = even, last_odd = odd, even = next_even, odd = next_odd;
    }
  }

 private:
  double scale(int k) const { return (k ? 2.0 : 1.0) / count_; }

  int count_;
  std::vector<Lanes> basis_;  // T_k at each node
};

}  // namespace kernel

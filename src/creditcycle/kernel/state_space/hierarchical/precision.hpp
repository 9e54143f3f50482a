// The precision of all the series given the data, and what is asked of its factorisation.
//
// A series is tied to its own last two periods. Within a period the factors are tied to each other
// and to every deviation, but deviations are not tied to each other.
#pragma once

#include "state_space/band.hpp"

namespace kernel::hierarchical {

// The entries that a precision has. Those of its inverse are all that a gradient needs.
template <class V>
struct Entries {
  Entries(int series, int factors, int periods)
      : series(series),
        factors(factors),
        periods(periods),
        own(series, Band<V>(periods, 2)),
        cross(std::size_t(series) * periods * factors) {}

  // Between series j and each factor before it, in period t.
  V* with_factors(int j, int t) { return cross.data() + (std::size_t(j) * periods + t) * factors; }
  const V* with_factors(int j, int t) const {
    return cross.data() + (std::size_t(j) * periods + t) * factors;
  }

  int series, factors, periods;
  std::vector<Band<V>> own;
  std::vector<V> cross;
};

template <class V>
class Factorisation {
 public:
  virtual ~Factorisation() = default;

  // Returns 1 in the lanes where the precision is not positive definite, else 0.
  virtual V factor(const Entries<V>& precision) = 0;
  virtual void solve(std::vector<V>& x) = 0;
  // From standard normals to a draw whose covariance is the precision's inverse.
  virtual void colour(std::vector<V>& x) = 0;
  virtual V log_determinant() const = 0;
  virtual void invert(Entries<V>& covariance) = 0;
};

}  // namespace kernel::hierarchical

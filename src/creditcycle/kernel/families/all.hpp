// The families by name. A new one is included here and added to `Density`.
#pragma once

#include <stdexcept>
#include <string>
#include <variant>
#include <vector>

#include "families/beta.hpp"
#include "families/beta_binomial.hpp"
#include "families/binomial.hpp"
#include "families/dirichlet_multinomial.hpp"
#include "families/gaussian.hpp"
#include "families/inflated_beta.hpp"
#include "families/ordered_logit.hpp"
#include "families/rate.hpp"
#include "families/student_t.hpp"

namespace kernel {

using Density = std::variant<Gaussian, Binomial, OrderedLogit, Beta, BetaBinomial, Rate,
                             InflatedBeta, DirichletMultinomial>;

template <std::size_t K = 0>
Density density_named(const std::string& name) {
  if constexpr (K < std::variant_size_v<Density>) {
    using Family = std::variant_alternative_t<K, Density>;
    return name == Family::kName ? Density(Family{}) : density_named<K + 1>(name);
  } else {
    throw std::invalid_argument("there is no family called " + name);
  }
}

// Calls `use` with the family if it observes that kind of data. Unlike `std::visit` it is always
// inlined, and compiles `use` only for such families, so it may stand in an inner loop.
template <Observes kKind, std::size_t K = 0, class Use>
KERNEL_INLINE void visit_as(const Density& density, Use use) {
  if constexpr (K < std::variant_size_v<Density>) {
    using Family = std::variant_alternative_t<K, Density>;
    if constexpr (Family::kObserves == kKind) {
      if (density.index() == K) return use(Family{});
    }
    visit_as<kKind, K + 1>(density, use);
  }
}

template <class Family>
constexpr bool shares_variation() {
  constexpr Observes kKind = Family::kObserves;
  if constexpr (kKind == Observes::defaults || kKind == Observes::transitions) {
    return Family::kSharesVariation;
  }
  return false;
}

template <class Family, class = void>
constexpr bool kHasDrawFactor = false;
template <class Family>
constexpr bool kHasDrawFactor<Family, decltype(void(&Family::draw_factor))> = true;

template <class Family>
KERNEL_INLINE Lanes draw_factor(const Lanes* ready, const Cell& cell) {
  if constexpr (kHasDrawFactor<Family>) return Family::draw_factor(ready, cell);
  return filled(1.0);
}

// Each group's prepared parameters, from shapes (groups, n).
template <class V>
class Prepared {
 public:
  __attribute__((noinline)) Prepared(const Density& density, const std::vector<V>& shapes,
                                     int groups, int n) {
    std::visit(
        [&](auto kind) {
          stride_ = kind.ready_size(n);
          ready_.resize(std::size_t(groups) * stride_);
          for (int g = 0; g < groups; ++g) {
            kind.prepare(shapes.data() + g * n, n, ready_.data() + g * stride_);
          }
        },
        density);
  }

  const V* of(int group) const { return ready_.data() + std::size_t(group) * stride_; }

 private:
  std::vector<V> ready_;
  int stride_ = 0;
};

}  // namespace kernel

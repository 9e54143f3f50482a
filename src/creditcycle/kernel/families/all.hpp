// The densities by name. A new one is added to `Density` and to `density_named`.
#pragma once

#include <stdexcept>
#include <string>
#include <variant>
#include <vector>

#include "families/beta.hpp"
#include "families/binomial.hpp"
#include "families/gaussian.hpp"
#include "families/ordered_logit.hpp"
#include "families/student_t.hpp"

namespace kernel {

using Density = std::variant<Gaussian, Binomial, OrderedLogit, Beta>;

inline Density density_named(const std::string& name) {
  if (name == "gaussian") return Gaussian{};
  if (name == "binomial") return Binomial{};
  if (name == "ordered_logit") return OrderedLogit{};
  if (name == "beta") return Beta{};
  throw std::invalid_argument("there is no density called " + name);
}

// Each group's prepared parameters, from shapes (groups, n).
template <class V>
class Prepared {
 public:
  Prepared(const Density& density, const std::vector<V>& shapes, int groups, int n) {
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

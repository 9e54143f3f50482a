// The densities and samplers on their own, so that tests can hold them to their Python twins.
#include <nanobind/stl/string.h>

#include "binding.hpp"
#include "families/all.hpp"
#include "successive_binomials.hpp"

namespace kernel {
namespace {

Prepared<Lanes> prepared(const Density& density, const Array<double>& shape) {
  std::vector<Lanes> own(shape.size());
  for (std::size_t k = 0; k < own.size(); ++k) own[k] = filled(shape.data()[k]);
  return {density, own, 1, int(own.size())};
}

// The three terms, then the derivatives of bar'terms in the signal and in each shape parameter.
KERNEL_SETUP auto density_terms(const std::string& name, bool observed, double signal,
                                Array<double> shape, Array<double> data, Array<double> bar) {
  const Density density = density_named(name);
  const auto ready = prepared(density, shape);
  const int n = int(shape.size());
  const Terms<Lanes> bars{filled(bar.data()[0]), filled(bar.data()[1]), filled(bar.data()[2])};
  std::vector<Lanes> all(4 + n);
  const auto evaluate = [&](auto kind, auto curvature) {
    constexpr Curvature C = decltype(curvature)::value;
    const auto terms = kind.template terms<C>(filled(signal), ready.of(0), n, data.data());
    all[0] = terms.log_density, all[1] = terms.score, all[2] = terms.curvature;
    all[3] =
        kind.template reverse<C>(filled(signal), ready.of(0), n, data.data(), bars, all.data() + 4);
  };
  std::visit(
      [&](auto kind) {
        observed ? evaluate(kind, std::integral_constant<Curvature, Curvature::observed>{})
                 : evaluate(kind, std::integral_constant<Curvature, Curvature::expected>{});
      },
      density);
  auto result = zeros<double>({all.size()});
  for (std::size_t k = 0; k < all.size(); ++k) result.data()[k] = all[k][0];
  return result;
}

// Transitions are drawn for a cell of each rating, all with the same chances.
template <class Family>
Lanes draw(Family family, Random& random, Lanes signal, const Lanes* ready, const Cell& cell,
           int rating, Lanes* data) {
  if constexpr (Family::kObserves == Observes::transitions) {
    const int n = family.ratings(cell.shapes);
    std::vector<Lanes> table(n * (n + 1)), counts(table), firms(n, cell.size);
    std::vector<int> from(n);
    for (int r = 0; r < n; ++r) {
      family.probabilities(signal, ready, n, &table[(from[r] = r) * (n + 1)]);
      if constexpr (Family::kSharesVariation) {
        family.shared_moves(random, ready, n, r, &table[r * (n + 1)]);
      }
    }
    Multinomials(n).draw(random, n, n, from.data(), firms.data(), table.data(), counts.data());
    std::copy_n(&counts[rating * (n + 1)], n + 1, data);
    return data[n];
  } else {
    return family.draw(random, signal, ready, cell, data);
  }
}

// (1 + width, draws): what is tallied, then the simulated data. With `dof`, a Student t's.
auto density_draws(const std::string& name, double signal, Array<double> shape, double size,
                   int rating, double dof, std::size_t draws, std::uint64_t seed) {
  const Density density = density_named(name);
  const auto ready = prepared(density, shape);
  const bool of_lgds = std::visit([](auto k) { return k.kObserves == Observes::lgds; }, density);
  std::vector<Lanes> row(std::max<std::size_t>(shape.size() + 2 + of_lgds, 4));
  auto result = zeros<double>({row.size(), draws});
  for (std::size_t first = 0; first < draws; first += kLanes) {
    Random random = random_for(seed, first);
    const Cell cell{dof > 0 ? student_t_scale(random, dof) : filled(size), int(shape.size())};
    row[0] = std::visit(
        [&](auto kind) {
          return draw(kind, random, filled(signal), ready.of(0), cell, rating, &row[1]);
        },
        density);
    const int count = int(std::min<std::size_t>(kLanes, draws - first));
    for (std::size_t k = 0; k < row.size(); ++k)
      store(result.data() + k * draws + first, row[k], count);
  }
  return result;
}

// (2, draws): a first stage's uniform in single precision, and the count that it gives.
auto successive_binomial_draws(double firms, double p, std::size_t draws) {
  auto result = zeros<double>({2, draws});
  SuccessiveBinomials binomials(1);
  for (std::size_t first = 0; first < draws; first += kLanes) {
    Random random = random_for(0, first);
    binomials.firms[0] = filled(firms);
    binomials.at(0, 0) = {filled(p), filled(1 - p), Lanes{}};
    binomials.draw(random, 1, 1);
    const int count = int(std::min<std::size_t>(kLanes, draws - first));
    store(result.data() + first, single::first(single::uniform(random)), count);
    store(result.data() + draws + first, binomials.at(0, 0).count, count);
  }
  return result;
}

// (7, len(x)): exp, log, 1/√ and log Γ with its three derivatives.
auto functions(Array<double> x) {
  auto result = zeros<double>({7, x.size()});
  for (std::size_t i = 0; i < x.size(); ++i) {
    const Lanes at = filled(x.data()[i]);
    const Gamma<Lanes> gamma(at);
    const Lanes all[] = {exp(at),       log(at),        inverse_sqrt(at), gamma.log_gamma,
                         gamma.digamma, gamma.trigamma, gamma.tetragamma};
    for (int k = 0; k < 7; ++k) result.data()[k * x.size() + i] = all[k][0];
  }
  return result;
}

const Export probes([](nb::module_& module) {
  module.def("density_terms", &density_terms);
  module.def("density_draws", &density_draws);
  module.def("successive_binomial_draws", &successive_binomial_draws);
  module.def("functions", &functions);
  module.attr("lanes") = kLanes;
});

}  // namespace
}  // namespace kernel

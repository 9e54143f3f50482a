// The densities and samplers on their own, so that tests can hold them to their Python twins.
#include <nanobind/stl/string.h>

#include "binding.hpp"
#include "families/all.hpp"

namespace kernel {
namespace {

Prepared<Lanes> prepared(const Density& density, const Array<double>& shape) {
  std::vector<Lanes> own(shape.size());
  for (std::size_t k = 0; k < own.size(); ++k) own[k] = filled(shape.data()[k]);
  return {density, own, 1, int(own.size())};
}

// The three terms, then the derivatives of bar'terms in the signal and in each shape parameter.
auto density_terms(const std::string& name, bool observed, double signal, Array<double> shape,
                   Array<double> data, Array<double> bar) {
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
    const Cell cell{dof > 0 ? student_t_scale(random, dof) : filled(size), int(shape.size()),
                    rating};
    row[0] = std::visit(
        [&](auto kind) { return kind.draw(random, filled(signal), ready.of(0), cell, &row[1]); },
        density);
    const int count = int(std::min<std::size_t>(kLanes, draws - first));
    for (std::size_t k = 0; k < row.size(); ++k)
      store(result.data() + k * draws + first, row[k], count);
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
  module.def("functions", &functions);
  module.attr("lanes") = kLanes;
});

}  // namespace
}  // namespace kernel

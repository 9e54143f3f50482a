// Laplace's likelihood as Python calls it. engines/state_space/laplace.py documents the arguments.
#include "state_space/laplace.hpp"

#include "points.hpp"
#include "threads.hpp"

namespace kernel {
namespace {

auto likelihood(nb::handle sample, Array<int> lags, Array<double> points, Array<double> starts,
                int threads) {
  const Sites sites(sample, int(lags.shape(0)), Gaussians::left_out);
  const std::size_t count = points.shape(0);
  require(starts.shape(0) == count && starts.shape(1) == std::size_t(sites.periods()) * sites.m,
          "each point needs a path to start from");
  auto heights = zeros<double>({count}), gradients = zeros<double>({count, points.shape(1)});
  auto modes = zeros<double>({count, starts.shape(1)});
  const auto batch = [&](auto zero, std::size_t first) {
    using V = decltype(zero);
    const std::vector<V> values = into_lanes<V>(points, first);
    const Laplace<V> fit(sites, lags, values.data(), into_lanes<V>(starts, first));
    Band<V> precision_bar(fit.precision.size(), fit.precision.width());
    fit.precision.reverse(precision_bar, -0.5, 0, precision_bar.size());
    std::vector<V> gradient(values.size());
    fit.reverse(precision_bar, std::vector<V>(sites.loadings.size()), nullptr, gradient.data());
    const V height = fit.joint() - 0.5 * fit.precision.log_determinant();
    from_lanes<V>({height}, first, count, heights.data());
    from_lanes(gradient, first, count, gradients.data());
    from_lanes(fit.mode, first, count, modes.data());
  };
  {
    const nb::gil_scoped_release unlocked;
    if (count == 1) {
      batch(0.0, 0);
    } else {
      in_threads(int((count + kLanes - 1) / kLanes), threads,
                 [&](int k) { batch(Lanes{}, std::size_t(k) * kLanes); });
    }
  }
  return nb::make_tuple(heights, gradients, modes);
}

const Export functions([](nb::module_& module) { module.def("state_space_laplace", &likelihood); });

}  // namespace
}  // namespace kernel

// Laplace's likelihood as Python calls it. engines/state_space/laplace.py documents the arguments.
#include "state_space/laplace.hpp"

#include "threads.hpp"

namespace kernel {
namespace {

// Up to one row of `table` a lane, from the row `first`. Spare lanes repeat the last row.
template <class V>
std::vector<V> into_lanes(const Array<double>& table, std::size_t first) {
  std::vector<V> columns(table.shape(1));
  for (int i = 0; i < width_of<V>; ++i) {
    const double* row = table.data() + std::min(first + i, table.shape(0) - 1) * columns.size();
    for (std::size_t k = 0; k < columns.size(); ++k) set_lane(columns[k], i, row[k]);
  }
  return columns;
}

template <class V>
void from_lanes(const std::vector<V>& columns, std::size_t first, std::size_t rows, double* table) {
  for (int i = 0; i < width_of<V> && first + i < rows; ++i) {
    double* row = table + (first + i) * columns.size();
    for (std::size_t k = 0; k < columns.size(); ++k) row[k] = lane(columns[k], i);
  }
}

auto likelihood(nb::handle sample, Array<int> lags, Array<double> points, Array<double> starts,
                int threads) {
  const Sites sites(sample, int(lags.shape(0)));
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

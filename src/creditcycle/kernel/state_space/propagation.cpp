// Filtering and smoothing as Python calls them.
// engines/state_space/expectation_propagation.py has the shapes.
#include "state_space/propagation.hpp"

namespace kernel {
namespace {

constexpr double kFinalTolerance = 1e-4;

// Copies one period's mean (m,) and covariance (m, m) to their row of two arrays.
void record(const Propagation& chain, int period, double* means, double* covariances) {
  const int m = chain.signals.sites.m, first = chain.place(period);
  for (int i = 0; i < m; ++i) {
    const std::size_t row = std::size_t(period) * m + i;
    means[row] = chain.mean[first + i];
    for (int j = 0; j < m; ++j)
      covariances[row * m + j] = chain.covariance.either(first + i, first + j);
  }
}

auto moments(nb::handle sample, Array<int> lags, Array<double> values) {
  const Sites sites(sample, int(lags.shape(0)));
  const int periods = sites.periods();
  const std::size_t rows = periods + 1, m = sites.m;
  auto means = zeros<double>({3, rows, m}), covariances = zeros<double>({3, rows, m, m});
  auto stand_ins = zeros<double>({std::size_t(sites.size()), 2});
  bool settled;
  {
    const nb::gil_scoped_release unlocked;
    Propagation chain(sites, lags, values, 0);
    const auto keep = [&](int kind, int period) {
      record(chain, period, means.data() + kind * rows * m,
             covariances.data() + kind * rows * m * m);
    };
    for (int t = 0; t <= periods; ++t) {
      chain.predict(t);
      keep(0, t);
      if (t == periods) break;
      chain.observe();
      keep(1, t);
    }
    chain.end_at(periods - 1);
    chain.settle(-1, kFinalTolerance);
    for (int t = 0; t < periods; ++t) keep(2, t);
    for (int s = 0; s < sites.size(); ++s) {
      stand_ins.data()[2 * s] = chain.stand_ins[s].slope;
      stand_ins.data()[2 * s + 1] = chain.stand_ins[s].curvature;
    }
    settled = chain.settled;
  }
  return nb::make_tuple(means, covariances, stand_ins, settled);
}

auto state(nb::handle sample, Array<int> lags, Array<double> values, int period,
           Array<double> curvature, Array<double> slope) {
  const Sites sites(sample, int(lags.shape(0)));
  const std::size_t n = 2 * sites.m;
  require(0 <= period && period < sites.periods(), "the period is outside the sample");
  require(slope.size() == n && curvature.size() == n * n, "the tilt is on two periods' factors");
  auto mean = zeros<double>({n}), covariance = zeros<double>({n, n});
  auto third = zeros<double>({n, n, n});
  {
    const nb::gil_scoped_release unlocked;
    Propagation chain(sites, lags, values, int(n) - 1);
    for (int t = 0; t <= period; ++t) chain.predict(t), chain.observe();
    if (std::any_of(curvature.data(), curvature.data() + n * n, [](double c) { return c != 0; })) {
      chain.tilt(curvature.data(), slope.data());
      chain.settle(-1, kFinalTolerance);
    }
    const int first = chain.place(period - 1), end = chain.place(period + 1);
    std::vector<std::vector<double>> columns(n, std::vector<double>(end));  // of the covariance
    for (std::size_t i = 0; i < n; ++i) {
      columns[i][first + i] = 1;
      chain.precision.forward(columns[i].data(), first, end);
      chain.precision.backward(columns[i].data(), 0, end);
      mean.data()[i] = chain.mean[first + i];
      std::copy_n(columns[i].begin() + first, n, covariance.data() + i * n);
    }
    // To first order, each site passes its skewness on through its covariance with the state.
    std::vector<double> shared(n);
    for (int s = sites.start[std::max(period - 4 * Propagation::kWindow, 0)];
         s < sites.start[period + 1]; ++s) {
      const auto& own = chain.stand_ins[s].matched;
      if (own.skewness == 0) continue;
      for (std::size_t i = 0; i < n; ++i) {
        shared[i] =
            chain.signals.along(sites.all[s], columns[i].data() + sites.m) / sqrt(own.variance);
      }
      double* entry = third.data();
      for (const double a : shared) {
        for (const double b : shared) {
          for (const double c : shared) *entry++ += own.skewness * a * b * c;
        }
      }
    }
  }
  return nb::make_tuple(mean, covariance, third);
}

const Export functions([](nb::module_& module) {
  module.def("state_space_moments", &moments);
  module.def("state_space_state", &state);
});

}  // namespace
}  // namespace kernel

// The hierarchical model as Python calls it, with a point in each lane.
// engines/state_space/hierarchical/laplace.py documents the arguments.
#include "points.hpp"
#include "state_space/hierarchical/moments.hpp"
#include "threads.hpp"

namespace kernel::hierarchical {
namespace {

constexpr double kTolerance = 1e-12;

std::vector<Lanes> signals_of(const Mode<Lanes>& mode) {
  std::vector<Lanes> signals(mode.sites());
  for (int s = 0; s < mode.sites(); ++s) signals[s] = mode.signal(s);
  return signals;
}

auto likelihood(nb::handle description, Array<double> points, Array<double> starts,
                double tolerance, bool with_gradient, int threads) {
  const Layout layout(description);
  const std::size_t count = points.shape(0), sites = layout.sites.size();
  require(starts.shape(0) > 0 && starts.shape(1) == sites, "each site needs a signal to start at");
  auto heights = zeros<double>({count}), gradients = zeros<double>({count, points.shape(1)});
  auto signals = zeros<double>({count, sites});
  {
    const nb::gil_scoped_release unlocked;
    in_threads(int((count + kLanes - 1) / kLanes), threads, [&](int batch) {
      const std::size_t first = std::size_t(batch) * kLanes;
      const std::vector<Lanes> values = into_lanes<Lanes>(points, first);
      const Mode<Lanes> mode(layout, layout.periods, values.data(), filled(layout.periods),
                             into_lanes<Lanes>(starts, first).data(), tolerance);
      std::vector<Lanes> gradient(values.size());
      if (with_gradient) Moments<Lanes>(mode).gradient(gradient.data());
      from_lanes<Lanes>({mode.log_likelihood()}, first, count, heights.data());
      from_lanes(gradient, first, count, gradients.data());
      from_lanes(signals_of(mode), first, count, signals.data());
    });
  }
  return nb::make_tuple(heights, gradients, signals);
}

// Each series in the period `until` of its lane and in the one before, as (series, 2).
template <class Value>
void append_ends(const Layout& layout, Lanes until, std::vector<Lanes>& ends, Value value) {
  for (int j = 0; j < layout.series; ++j) {
    for (int lag = 0; lag < 2; ++lag) {
      Lanes& end = ends.emplace_back();
      for (int i = 0; i < kLanes; ++i) end[i] = value(j, int(until[i]), lag)[i];
    }
  }
}

auto states(nb::handle description, Array<double> points, Array<double> untils,
            Array<double> starts, std::size_t draws, double tolerance, int threads) {
  const Layout layout(description);
  const std::size_t count = points.shape(0), n = layout.series;
  require(starts.shape(0) > 0 && starts.shape(1) == layout.sites.size() && untils.size() == count &&
              std::all_of(untils.data(), untils.data() + count,
                          [&](double until) { return until >= 1 && until < layout.periods; }),
          "each point needs a period, and each site a signal to start at");
  auto heights = zeros<double>({count}), means = zeros<double>({count, n, 2});
  auto covariances = zeros<double>({count, 2, n, 2}), errors = zeros<double>({count, draws, n, 2});
  {
    const nb::gil_scoped_release unlocked;
    in_threads(int((count + kLanes - 1) / kLanes), threads, [&](int batch) {
      const std::size_t first = std::size_t(batch) * kLanes;
      const Lanes until = into_lanes<Lanes>(untils, first)[0];
      int periods = 0;
      for (int i = 0; i < kLanes; ++i) periods = std::max(periods, int(until[i]) + 1);
      const Mode<Lanes> mode(layout, periods, into_lanes<Lanes>(points, first).data(), until,
                             into_lanes<Lanes>(starts, first).data(), tolerance);
      const Moments<Lanes> moments(mode);
      std::vector<Lanes> own, second, drawn, x(n * periods);
      append_ends(layout, until, own, [&](int j, int t, int lag) {
        return mode.latent.series[j * periods + t - lag] + moments.skew.series[j * periods + t - lag];
      });
      for (int back = 0; back < 2; ++back) {
        append_ends(layout, until, second, [&](int j, int t, int lag) {
          return moments.covariance.own[j].either(t - back, t - lag);
        });
      }
      Random random = random_for(0, first);
      for (std::size_t draw = 0; draw < draws; ++draw) {
        random.stream(draw);
        for (Lanes& normal : x) normal = random.normal();
        mode.factorisation->colour(x);
        append_ends(layout, until, drawn,
                    [&](int j, int t, int lag) { return x[j * periods + t - lag]; });
      }
      from_lanes<Lanes>({mode.log_likelihood()}, first, count, heights.data());
      from_lanes(own, first, count, means.data());
      from_lanes(second, first, count, covariances.data());
      from_lanes(drawn, first, count, errors.data());
    });
  }
  return nb::make_tuple(heights, means, covariances, errors);
}

auto smooth(nb::handle description, Array<double> point, Array<double> start) {
  const Layout layout(description);
  const std::size_t n = layout.series, periods = layout.periods;
  require(start.shape(0) > 0 && start.shape(1) == layout.sites.size(), "a site has no start");
  auto means = zeros<double>({n, periods}), variances = zeros<double>({n, periods});
  auto modes = zeros<double>({n, periods});
  {
    const nb::gil_scoped_release unlocked;
    const Mode<Lanes> mode(layout, periods, into_lanes<Lanes>(point, 0).data(), filled(double(periods)),
                           into_lanes<Lanes>(start, 0).data(), kTolerance);
    const Moments<Lanes> moments(mode);
    for (std::size_t i = 0; i < n * periods; ++i) {
      modes.data()[i] = mode.latent.series[i][0];
      means.data()[i] = modes.data()[i] + moments.skew.series[i][0];
      variances.data()[i] = moments.covariance.own[i / periods][i % periods][i % periods][0];
    }
  }
  return nb::make_tuple(means, variances, modes);
}

const Export functions([](nb::module_& module) {
  module.def("hierarchical_likelihood", &likelihood);
  module.def("hierarchical_states", &states);
  module.def("hierarchical_smooth", &smooth);
});

}  // namespace
}  // namespace kernel::hierarchical

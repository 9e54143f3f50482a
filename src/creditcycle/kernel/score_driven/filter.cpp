// The filter as Python calls it. engines/score_driven/filter.py documents the arguments.
#include "score_driven/filter.hpp"

#include "threads.hpp"

namespace kernel {
namespace {

auto filter(nb::handle sample, nb::handle places, Array<double> values) {
  const auto blocks = blocks_of(sample);
  const Dynamics dynamics(places);
  const std::size_t periods = blocks[0].periods(), m = dynamics.factors();
  auto log_likelihood = zeros<double>({periods});
  auto factors = zeros<double>({periods + 1, m}), scores = zeros<double>({periods, m});
  {
    const nb::gil_scoped_release unlocked;
    const Filter<double> pass(blocks, dynamics, values.data());
    for (std::size_t t = 0; t < periods; ++t) log_likelihood.data()[t] = pass.log_likelihood(t);
    std::copy_n(pass.factors(0), factors.size(), factors.data());
    std::copy_n(pass.scores(0), scores.size(), scores.data());
  }
  return nb::make_tuple(log_likelihood, factors, scores);
}

struct Answers {
  double* log_likelihood;  // (points, periods)
  double* gradient;        // (points, parameters)
  double* exponent;        // (points,), or null if it is not wanted
};

// Up to one point a lane, from the point `first`. Spare lanes repeat the last point.
template <class V>
void differentiate(const std::vector<Block>& blocks, const Dynamics& dynamics,
                   const Array<double>& points, std::size_t first, const Answers& out) {
  const std::size_t size = points.shape(1), periods = blocks[0].periods();
  const int count = int(std::min<std::size_t>(width_of<V>, points.shape(0) - first));
  std::vector<V> values(size), gradient(size);
  for (int i = 0; i < width_of<V>; ++i) {
    const double* point = points.data() + (first + std::min(i, count - 1)) * size;
    for (std::size_t k = 0; k < size; ++k) set_lane(values[k], i, point[k]);
  }
  const Filter<V> pass(blocks, dynamics, values.data());
  pass.differentiate(gradient.data());
  const V exponent = out.exponent ? pass.lyapunov_exponent() : V{};
  for (int i = 0; i < count; ++i) {
    const std::size_t point = first + i;
    for (std::size_t t = 0; t < periods; ++t) {
      out.log_likelihood[point * periods + t] = lane(pass.log_likelihood(t), i);
    }
    for (std::size_t k = 0; k < size; ++k) out.gradient[point * size + k] = lane(gradient[k], i);
    if (out.exponent) out.exponent[point] = lane(exponent, i);
  }
}

auto likelihood(nb::handle sample, nb::handle places, Array<double> points, bool stability,
                int threads) {
  const auto blocks = blocks_of(sample);
  const Dynamics dynamics(places);
  const std::size_t count = points.shape(0);
  auto log_likelihood = zeros<double>({count, std::size_t(blocks[0].periods())});
  auto gradient = zeros<double>({count, points.shape(1)}), exponent = zeros<double>({count});
  const Answers out{log_likelihood.data(), gradient.data(), stability ? exponent.data() : nullptr};
  {
    const nb::gil_scoped_release unlocked;
    if (count == 1) {
      differentiate<double>(blocks, dynamics, points, 0, out);
    } else {
      in_threads(int((count + kLanes - 1) / kLanes), threads, [&](int batch) {
        differentiate<Lanes>(blocks, dynamics, points, std::size_t(batch) * kLanes, out);
      });
    }
  }
  return nb::make_tuple(log_likelihood, gradient, exponent);
}

const Export functions([](nb::module_& module) {
  module.def("score_driven_filter", &filter);
  module.def("score_driven_likelihood", &likelihood);
});

}  // namespace
}  // namespace kernel

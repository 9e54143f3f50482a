// The cells' effects on future paths, one path a lane, each at its own parameters.
// engines/state_space/hierarchical/effects.py documents the arrays.
#include <algorithm>
#include <utility>

#include "shift.hpp"

namespace kernel::hierarchical {
namespace {

constexpr std::uint64_t kFirstStream = 1 << 30;  // past those of the same path's macro series

// Each lane's own row of a table.
class Rows {
 public:
  Rows(const Array<double>& table, std::size_t row_size, const std::size_t (&row)[kLanes]) {
    for (int i = 0; i < kLanes; ++i) {
      require((row[i] + 1) * row_size <= table.size(), "a path has no such draw or start");
      rows_[i] = table.data() + row[i] * row_size;
    }
  }

  KERNEL_INLINE Lanes operator[](int k) const {
    Lanes x;
    for (int i = 0; i < kLanes; ++i) x[i] = rows_[i][k];
    return x;
  }

 private:
  const double* rows_[kLanes];
};

void simulate_effects(nb::handle plan, std::uint64_t seed, std::uint64_t first, Array<int> draws,
                      Array<int> starts, Array<double> scales, nb::handle shifted,
                      OutputArray out) {
  const auto means = field<double>(plan, "means"), errors = field<double>(plan, "errors");
  const auto dynamics = field<double>(plan, "dynamics"), sizes = field<double>(plan, "sizes");
  const auto series = field<int>(plan, "series");
  const bool from_today = nb::cast<bool>(plan.attr("from_today"));
  const int n = int(means.shape(1)), effects = int(series.size()), steps = int(out.shape(0));
  const int others = nb::cast<int>(plan.attr("other_normals")), normals = others + n + effects;
  const std::size_t paths = draws.size(), width = out.shape(1);
  require(starts.size() == paths && scales.size() == steps * paths && out.shape(2) == paths &&
              width >= series.size(),
          "the arrays differ in their paths or steps");
  Shift shift(shifted);
  const nb::gil_scoped_release unlocked;
  for (std::size_t done = 0; done < paths; done += kLanes) {
    const int count = int(std::min<std::size_t>(kLanes, paths - done));
    std::size_t draw[kLanes], pair[kLanes];
    Lanes side;
    for (int i = 0; i < kLanes; ++i) {
      const std::size_t path = done + std::min(i, count - 1);
      draw[i] = draws.data()[path];
      pair[i] = draw[i] * errors.shape(1) + starts.data()[path] / 2;
      side[i] = starts.data()[path] % 2 ? 1 : -1;
    }
    const Rows mean(means, 2 * n, draw), error(errors, 2 * n, pair);
    const Rows own(dynamics, 3 * n, draw), size(sizes, 2 * effects, draw);
    Random random = random_for(seed, first + done);
    shift.take(done, count);
    for (int e = 0; e < effects; ++e) {
      const int j = series.data()[e];
      const Lanes deviation = size[2 * e], noise = size[2 * e + 1];
      Lanes now{}, before{}, first_lag{}, second_lag{}, innovation{};
      if (j >= 0) {
        now = mean[2 * j] + side * error[2 * j], before = mean[2 * j + 1] + side * error[2 * j + 1];
        first_lag = own[3 * j], second_lag = own[3 * j + 1], innovation = own[3 * j + 2];
      }
      random.stream(kFirstStream + e);
      for (int step = 0; step < steps; ++step) {
        const Lanes scale = load(scales.data() + step * paths + done, count);
        const int at = step * normals + others;
        const Lanes shock = j >= 0 ? scale * shift.normal(random, at + j) : Lanes{};
        if (step || from_today) {
          before = std::exchange(now, first_lag * now + second_lag * before + innovation * shock);
        }
        store(out.data() + ((step + 1) * width - effects + e) * paths + done,
              deviation * now + noise * scale * shift.normal(random, at + n + e), count);
      }
    }
  }
}

const Export effects([](nb::module_& module) {
  module.def("hierarchical_effects", &simulate_effects, nb::arg(), nb::arg(), nb::arg(), nb::arg(),
             nb::arg(), nb::arg(), nb::arg().none(), nb::arg().noconvert());
});

}  // namespace
}  // namespace kernel::hierarchical

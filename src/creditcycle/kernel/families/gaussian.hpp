// data: (value). shape: (variance).
#pragma once

#include "families/density.hpp"

namespace kernel {

struct Gaussian {
  static constexpr const char* kName = "gaussian";
  static constexpr Observes kObserves = Observes::values;

  enum Ready { kPrecision, kConstant, kDeviation, kCount };

  static int ready_size(int) { return kCount; }

  template <class V>
  static void prepare(const V* shape, int, V* ready) {
    ready[kPrecision] = 1.0 / shape[0];
    ready[kConstant] = -0.5 * (kLog2Pi + per_lane(shape[0], [](double v) { return std::log(v); }));
    ready[kDeviation] = sqrt(shape[0]);
  }

  template <Curvature, class V, class Datum>
  static KERNEL_INLINE Terms<V> terms(V signal, const V* ready, int, const Datum* data) {
    const V error = data[0] - signal, score = error * ready[kPrecision];
    return {ready[kConstant] - 0.5 * error * score, score, ready[kPrecision]};
  }

  template <Curvature, class V>
  static KERNEL_INLINE V reverse(V signal, const V* ready, int, const double* data,
                                 const Terms<V>& bar, V* shape_bar) {
    const V precision = ready[kPrecision], score = (data[0] - signal) * precision;
    shape_bar[0] += 0.5 * bar.log_density * (score * score - precision) -
                    precision * (bar.score * score + bar.curvature * precision);
    return bar.log_density * score - bar.score * precision;
  }

  // The cell's size scales the error, which is how a Student t block shares one scale.
  static KERNEL_INLINE Lanes draw(Random& random, Lanes signal, const Lanes* ready,
                                  const Cell& cell, Lanes* data) {
    return data[0] = signal + cell.size * ready[kDeviation] * random.normal();
  }

  static Lanes draw_factor(const Lanes*, const Cell& cell) { return 1.0 / (cell.size * cell.size); }
};

}  // namespace kernel

// Importance sampling: some paths draw their noise about other means, and all record what they
// drew. `ShiftedBatch` in simulation/shifts.py documents the arrays.
#pragma once

#include "binding.hpp"
#include "random.hpp"

namespace kernel {

class Shift {
 public:
  // None leaves every path as it is.
  explicit Shift(nb::handle batch) : active(!batch.is_none()) {
    if (!active) return;
    const nb::object means = batch.attr("means"), drawn = batch.attr("drawn");
    once_ = {means, drawn, "once"};
    normals_ = {means, drawn, "normals"};
    factors_ = {means, drawn, "factors"};
    applied_ = field<double>(batch, "applied");
    log_ratio_ = output_field(batch, "log_ratio");
    errors_ = output_field(batch, "errors");
  }

  // Puts `count` paths from this column of the arrays in the lanes.
  void take(std::size_t column, int count) {
    column_ = column, count_ = count;
    if (active) applied = load(applied_.data() + column, count);
  }

  KERNEL_INLINE Lanes normal_drawn_once(Random& random, int k) { return normal(random, once_, k); }

  // `k` counts through the steps' normals.
  KERNEL_INLINE Lanes normal(Random& random, int k) { return normal(random, normals_, k); }

  // What is added to a step's `m` factors when its observations are drawn.
  const double* of_factors(int step, int m) const { return factors_.means.data() + step * m; }

  void record_scores(int step, int m, const Lanes* scores) {
    for (int i = 0; i < m; ++i) record(factors_.drawn, step * m + i, scores[i]);
  }
  void record_error(int step, int series, Lanes error) {
    if (series < int(errors_.shape(1))) record(errors_, step * errors_.shape(1) + series, error);
  }
  void record_log_ratio(Lanes log_ratio) { record(log_ratio_, 0, log_ratio); }

  const bool active;
  Lanes applied{};  // 1 on the paths that are shifted, else 0

 private:
  struct Part {
    Part() = default;
    Part(nb::handle all_means, nb::handle all_drawn, const char* name)
        : means(field<double>(all_means, name)), drawn(output_field(all_drawn, name)) {}

    Array<double> means;
    OutputArray drawn;
  };

  KERNEL_INLINE Lanes normal(Random& random, Part& part, int k) {
    Lanes z = random.normal();
    if (active) record(part.drawn, k, z += applied * part.means.data()[k]);
    return z;
  }

  void record(OutputArray& array, std::size_t row, Lanes values) {
    store(array.data() + row * applied_.size() + column_, values, count_);
  }

  Part once_, normals_, factors_;
  Array<double> applied_;
  OutputArray log_ratio_, errors_;
  std::size_t column_ = 0;
  int count_ = 0;
};

}  // namespace kernel

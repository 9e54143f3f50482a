// Each cell's chance of default and expected loss in each step of each path, migration included.
#include <algorithm>

#include "risk/chain.hpp"

namespace kernel {
namespace {

using Sums = nb::ndarray<double, nb::ndim<3>, nb::c_contig, nb::device::cpu>;

// Every group passes over one tile of paths before the next is read, so a tile stays in cache.
constexpr std::size_t kTile = 256;

class Walk {
 public:
  Walk(nb::handle chains, Array<double> drivers, Array<std::int32_t> bucket, Sums defaults,
       Sums losses, Sums ends)
      : chains_(chains),
        group_(field<std::int32_t>(chains, "group")),
        state_(field<std::int32_t>(chains, "state")),
        bucket_(bucket),
        drivers_(drivers),
        defaults_(defaults),
        losses_(losses),
        ends_(ends),
        steps_(bucket.size()),
        width_(drivers.shape(1)),
        columns_(defaults.shape(2)) {
    check();
  }

  void run() {
    const std::size_t n = chains_.states(), paths = drivers_.shape(2), cells = group_.size();
    tile_.resize(kTile / kLanes * steps_ * width_);
    for (auto* each : {&matrix_, &held_}) each->resize(n * (n + 1));
    for (auto* each : {&lost_, &before_}) each->resize(n);
    for (std::size_t start = 0; start < paths; start += kTile) {
      const std::size_t end = std::min(paths, start + kTile);
      read_tile(start, end);
      for (std::size_t first = 0, last = 0; first < cells; first = last) {
        // Neighbours in one group share each step's matrix.
        while (last < std::min(cells, first + n) && group_.data()[last] == group_.data()[first]) {
          ++last;
        }
        for (std::size_t path = start; path < end; path += kLanes) {
          const Lanes* drivers = tile_.data() + (path - start) / kLanes * steps_ * width_;
          chains_.choose_paths(drivers, width_);
          Lanes present{};
          for (int i = 0; i < kLanes; ++i) present[i] = path + i < end;
          n == 1 ? survive(first, drivers, present, path % columns_)
                 : migrate(first, last, drivers, present, path % columns_);
        }
      }
    }
  }

 private:
  void check() const {
    const std::size_t cells = group_.size(), n = chains_.states();
    require(drivers_.shape(0) >= steps_ && chains_.covers(steps_, width_), "too few drivers");
    require(state_.size() == cells && below(group_, chains_.groups()) && below(state_, n),
            "a cell is outside the chains");
    require(columns_ > 0 && columns_ % kLanes == 0 && defaults_.shape(0) == cells &&
                below(bucket_, defaults_.shape(1)) && losses_.size() == defaults_.size() &&
                (ends_.size() == 0 || ends_.size() == cells * n * columns_),
            "the sums have the wrong shape");
  }

  void read_tile(std::size_t start, std::size_t end) {
    const std::size_t rows = steps_ * width_;
    for (std::size_t row = 0; row < rows; ++row) {
      for (std::size_t path = start; path < end; path += kLanes) {
        tile_[(path - start) / kLanes * rows + row] =
            load(drivers_.data() + row * drivers_.shape(2) + path,
                 int(std::min<std::size_t>(kLanes, end - path)));
      }
    }
  }

  KERNEL_INLINE void add(Sums& sums, std::size_t row, std::size_t column, Lanes x) const {
    double* to = sums.data() + row * columns_ + column;
    store(to, load(to) + x);
  }

  KERNEL_INLINE void record(std::size_t cell, std::size_t step, std::size_t column, Lanes failed,
                            Lanes lost) {
    const std::size_t row = cell * defaults_.shape(1) + bucket_.data()[step];
    add(defaults_, row, column, failed);
    add(losses_, row, column, lost);
  }

  void survive(std::size_t cell, const Lanes* drivers, Lanes alive, std::size_t column) {
    const std::size_t group = group_.data()[cell];
    for (std::size_t step = 0; step < steps_; ++step, drivers += width_) {
      Lanes to[2];
      chains_.moves(step, group, 0, drivers, to, 1);
      const Lanes failed = alive * to[1];
      record(cell, step, column, failed, failed * chains_.mean_lgd(step, group, 0, drivers));
      alive *= to[0];
    }
    if (ends_.size()) add(ends_, cell, column, alive);
  }

  void migrate(std::size_t first, std::size_t last, const Lanes* drivers, Lanes present,
               std::size_t column) {
    const int n = chains_.states();
    const std::size_t group = group_.data()[first];
    std::fill(held_.begin(), held_.end(), Lanes{});
    for (std::size_t cell = first; cell < last; ++cell) {
      held_[(cell - first) * n + state_.data()[cell]] = present;
    }
    for (std::size_t step = 0; step < steps_; ++step, drivers += width_) {
      Lanes lgd{};
      for (int from = 0; from < n; ++from) {
        chains_.moves(step, group, from, drivers, &matrix_[from * (n + 1)], n);
        if (from == 0 || chains_.lgd_follows_state()) {
          lgd = chains_.mean_lgd(step, group, from, drivers);
        }
        lost_[from] = matrix_[from * (n + 1) + n] * lgd;
      }
      for (std::size_t cell = first; cell < last; ++cell) {
        Lanes* held = &held_[(cell - first) * n];
        std::copy(held, held + n, before_.begin());
        for (int to = 0; to < n; ++to) held[to] = expected(&matrix_[to], n + 1);
        record(cell, step, column, expected(&matrix_[n], n + 1), expected(lost_.data(), 1));
      }
    }
    if (!ends_.size()) return;
    for (std::size_t k = 0; k < (last - first) * n; ++k)
      add(ends_, first * n + k, column, held_[k]);
  }

  // Of a value for each state, over the states held before the step.
  KERNEL_INLINE Lanes expected(const Lanes* values, int stride) const {
    Lanes total{};
    for (std::size_t k = 0; k < before_.size(); ++k) total += before_[k] * values[k * stride];
    return total;
  }

  Chains chains_;
  const Array<std::int32_t> group_, state_, bucket_;
  const Array<double> drivers_;
  Sums defaults_, losses_, ends_;
  const std::size_t steps_, width_, columns_;
  std::vector<Lanes> tile_, matrix_, held_, lost_, before_;
};

void add_term_structures(nb::handle chains, Array<double> drivers, Array<std::int32_t> bucket,
                         Sums defaults, Sums losses, Sums ends) {
  Walk walk(chains, drivers, bucket, defaults, losses, ends);
  const nb::gil_scoped_release released;
  walk.run();
}

const Export term_structure([](nb::module_& module) {
  module.def("add_term_structures", &add_term_structures, nb::arg(), nb::arg(), nb::arg(),
             nb::arg().noconvert(), nb::arg().noconvert(), nb::arg().noconvert());
});

}  // namespace
}  // namespace kernel

// The cut-offs of the paths in the lanes, from a table (sets, ratings, ratings). Where there are
// several sets, a path's last driver says which is its own.
#pragma once

#include <algorithm>

#include "binding.hpp"
#include "families/ordered_logit.hpp"

namespace kernel {

class Cutoffs {
 public:
  explicit Cutoffs(const Array<double>& table)
      : table_(table),
        n_(int(table.shape(1))),
        own_(n_),
        ready_(std::size_t(n_) * OrderedLogit::ready_size(n_)) {
    require(table.ndim() == 3 && table.shape(0) > 0, "there is no set of cut-offs");
    const double *all = table.data(), *second = all + n_ * n_;
    differ_ = !std::equal(second, all + table.size(), all);
    prepare(Lanes{});
  }

  int ratings() const { return n_; }
  const Lanes* of(int rating) const { return &ready_[rating * OrderedLogit::ready_size(n_)]; }

  // `drivers` (width,) are those of any one step.
  KERNEL_INLINE void choose(const Lanes* drivers, std::size_t width) {
    if (differ_ && width > 0) prepare(drivers[width - 1]);
  }

 private:
  void prepare(Lanes set) {
    for (int from = 0; from < n_; ++from) {
      for (int i = 0; i < kLanes; ++i) {
        const std::size_t own = set[i] >= 0 && set[i] < table_.shape(0) ? set[i] : 0;
        for (int j = 0; j < n_; ++j) own_[j][i] = table_.data()[(own * n_ + from) * n_ + j];
      }
      OrderedLogit::prepare(own_.data(), n_, &ready_[from * OrderedLogit::ready_size(n_)]);
    }
  }

  Array<double> table_;
  int n_;
  bool differ_;
  std::vector<Lanes> own_, ready_;
};

}  // namespace kernel

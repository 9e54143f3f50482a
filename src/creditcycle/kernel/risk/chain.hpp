// Rating chains on lanes of paths. The layout is that of `Chains` in risk/chains.py.
#pragma once

#include <vector>

#include "families/fitted.hpp"
#include "risk/cutoffs.hpp"

namespace kernel {

// base (steps or 1, cells...) + loadings (steps or 1, cells..., drivers) @ drivers.
class LinearSignals {
 public:
  LinearSignals(nb::handle record, const char* base, const char* loadings)
      : base_(field<double>(record, base)),
        loadings_(field<double>(record, loadings)),
        drivers_(loadings_.shape(loadings_.ndim() - 1)),
        stride_(base_.shape(0) > 1 ? base_.size() / base_.shape(0) : 0) {
    require(loadings_.size() == base_.size() * drivers_, "the loadings do not match the base");
    // Where each cell has a driver of its own, a signal must not cost as much as all of them.
    if (drivers_ <= kFewDrivers) return;
    starts_.push_back(0);
    for (std::size_t place = 0; place < base_.size(); ++place) {
      for (std::size_t d = 0; d < drivers_; ++d) {
        if (loadings_.data()[place * drivers_ + d] != 0) used_.push_back(d);
      }
      starts_.push_back(used_.size());
    }
  }

  bool covers(std::size_t steps, std::size_t drivers) const {
    return drivers == drivers_ && (base_.shape(0) == 1 || base_.shape(0) >= steps);
  }

  KERNEL_INLINE Lanes at(std::size_t step, std::size_t cell, const Lanes* drivers) const {
    const std::size_t place = step * stride_ + cell;
    const double* loadings = loadings_.data() + place * drivers_;
    Lanes signal = filled(base_.data()[place]);
    if (drivers_ <= kFewDrivers) {
      signal += weighted_sum(int(drivers_), loadings, drivers);
    } else {
      for (auto k = starts_[place]; k < starts_[place + 1]; ++k) {
        signal += loadings[used_[k]] * drivers[used_[k]];
      }
    }
    return signal;
  }

 private:
  static constexpr std::size_t kFewDrivers = 12;

  Array<double> base_, loadings_;
  std::size_t drivers_, stride_;
  std::vector<std::uint32_t> starts_, used_;  // the drivers that each signal loads on
};

// Build and destroy it with the GIL held. `drivers` is always one step's, a path a lane.
class Chains {
 public:
  explicit Chains(nb::handle chains)
      : signals_(chains, "base", "loadings"),
        lgd_signals_(chains, "lgd_base", "lgd_loadings"),
        lgd_family_(chains.attr("lgd_family")),
        shares_(field<double>(chains, "lgd_shares")),
        lgd_states_(int(shares_.shape(1))),
        kinds_(int(shares_.shape(2))),
        cutoffs_(field<double>(chains, "cutoffs")) {}

  void choose_paths(const Lanes* drivers, std::size_t width) { cutoffs_.choose(drivers, width); }

  int states() const { return cutoffs_.ratings(); }
  std::size_t groups() const { return shares_.shape(0); }
  bool lgd_follows_state() const { return lgd_states_ > 1; }

  bool covers(std::size_t steps, std::size_t drivers) const {
    return signals_.covers(steps, drivers) && lgd_signals_.covers(steps, drivers);
  }

  // The probability of ending the step in each state, and then in default. A caller who knows
  // the number of states at compile time passes it.
  KERNEL_INLINE void moves(std::size_t step, std::size_t group, int from, const Lanes* drivers,
                           Lanes* to, int states) const {
    OrderedLogit::probabilities(signals_.at(step, group * states + from, drivers),
                                cutoffs_.of(from), states, to);
  }

  // The expected LGD of a default from a state, over its kinds. It is 0 where there are none.
  KERNEL_INLINE Lanes mean_lgd(std::size_t step, std::size_t group, int from,
                               const Lanes* drivers) const {
    const std::size_t first = (group * lgd_states_ + (lgd_follows_state() ? from : 0)) * kinds_;
    Lanes mean{};
    visit_as<Observes::lgds>(lgd_family_.density, [&](auto family) __attribute__((always_inline)) {
      for (std::size_t kind = first; kind < first + kinds_; ++kind) {
        const double share = shares_.data()[kind];
        if (share > 0) {
          mean += family.weighted_mean(share, lgd_signals_.at(step, kind, drivers),
                                       lgd_family_.ready.of(0));
        }
      }
    });
    return mean;
  }

 private:
  LinearSignals signals_, lgd_signals_;
  FittedFamily lgd_family_;
  Array<double> shares_;
  int lgd_states_, kinds_;
  Cutoffs cutoffs_;
};

}  // namespace kernel

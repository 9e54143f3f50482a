// Glasserman and Li's twist of the defaults, given a path. The odds of a pool whose members lose c
// each are multiplied by exp(θc), with the θ at which the expected sum of those losses is `target`
// plus 1.5/θ. That is between the saddlepoints for exceeding it (1/θ) and for the excess (2/θ), and
// brings a loan far larger than the target to default on a fair share of the paths.
// `Twist` in risk/portfolio/draws.py documents the fields.
#pragma once

#include "risk/book.hpp"

namespace kernel::losses {

// The event of one obligor, with its odds multiplied by exp(`exponent`).
struct Twisted {
  Twisted(Lanes chance, Lanes exponent)
      : gain(exp(exponent)), scale(1.0 + chance * (gain - 1.0)), log_scale(log(scale)),
        p(chance * gain / scale) {}

  Lanes gain, scale, log_scale, p;

  // From the log of a uniform that is an event above 1 − p to that of one that is an event above
  // 1 − chance. It is uniform on either side, and keeps its rank.
  KERNEL_INLINE Lanes log_uniform(Lanes log_twisted) const {
    const Lanes below_one = 1.0 - exp(log_twisted);
    return below_one < p ? log1p(-min(below_one * scale / gain, 1 - 1e-16)) : log_twisted + log_scale;
  }
};

class Twist {
 public:
  // None twists nothing.
  Twist(const Book& book, nb::handle twist)
      : active(!twist.is_none()),
        steps(active ? nb::cast<int>(twist.attr("horizon")) : 0),
        target_(active ? nb::cast<double>(twist.attr("target")) : 0),
        sizes_(book.event_losses.data()),
        pools_(book.event_losses.size()) {
    if (!active) return;
    applied_ = field<double>(twist, "applied");
    require(pools_.size() == book.pools.shape(0) + book.crowds.shape(0), "the book has no sizes");
    const double largest = std::max(*std::max_element(sizes_, sizes_ + pools_.size()), 1e-200);
    const double least = std::max(*std::min_element(sizes_, sizes_ + pools_.size()), 1e-9 * largest);
    log_lowest_ = std::log(1e-4 / largest), log_highest_ = std::log(kMostExponent / least);
  }

  // First, for every pool: its members, and their chance of no event by the horizon.
  void expect(std::size_t pool, double members, Lanes log_survival) {
    pools_[pool] = {members, log_survival, 1.0 - exp(log_survival)};
  }

  // Then θ, by bisection. Any θ leaves the estimates unbiased, so it need not be exact.
  void choose(const Batch& batch) {
    Lanes low = filled(log_lowest_), high = filled(log_highest_);
    for (int k = 0; k < 12; ++k) {
      const Lanes middle = 0.5 * (low + high), theta = exp(middle);
      const Truth short_of = expected_sum(theta) < target_ + 1.5 / theta;
      low = short_of ? middle : low;
      high = short_of ? high : middle;
    }
    theta_ = exp(low);
    applied = load(applied_.data() + batch.column, batch.count) * theta_;
    log_ratio = sum = Lanes{};
  }

  Lanes log_survival(std::size_t pool) const { return pools_[pool].log_survival; }
  Lanes chance(std::size_t pool) const { return pools_[pool].chance; }

  // How this path draws an event of the pool's.
  Twisted of(std::size_t pool, Lanes chance) const { return {chance, exponent(applied, pool)}; }

  // What multiplies that event's odds.
  Lanes gain(std::size_t pool) const { return exp(exponent(applied, pool)); }

  // Last, what came of them, on twisted paths and the others alike.
  void observe(std::size_t pool, Lanes trials, Lanes chance, Lanes events) {
    const Lanes own = exponent(theta_, pool);
    log_ratio += own * events - trials * Twisted(chance, own).log_scale;
    sum += sizes_[pool] * events;
  }

  const bool active;
  const int steps;
  Lanes applied{};    // θ on the paths that are twisted, else 0
  Lanes log_ratio{};  // of the events' chance with the twist to that without
  Lanes sum{};        // of c over the events

 private:
  static constexpr double kMostExponent = 25;

  struct Expected {
    double members;
    Lanes log_survival, chance;
  };

  Lanes exponent(Lanes theta, std::size_t pool) const {
    return min(theta * sizes_[pool], kMostExponent);
  }

  Lanes expected_sum(Lanes theta) const {
    Lanes total{};
    for (std::size_t k = 0; k < pools_.size(); ++k) {
      total += pools_[k].members * sizes_[k] * Twisted(pools_[k].chance, exponent(theta, k)).p;
    }
    return total;
  }

  const double target_;
  const double* sizes_;
  std::vector<Expected> pools_;  // and then the crowds
  Array<double> applied_;
  double log_lowest_ = 0, log_highest_ = 0;
  Lanes theta_{};
};

}  // namespace kernel::losses

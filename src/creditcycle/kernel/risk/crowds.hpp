// Rows that stand for too many obligors to tell apart: only their numbers are drawn.
#pragma once

#include <numeric>

#include "risk/ledger.hpp"
#include "risk/twist.hpp"
#include "successive_binomials.hpp"

namespace kernel::losses {

class Crowds {
 public:
  Crowds(int steps, int ratings, Ledger& ledger, Twist& twist)
      : steps_(steps),
        n_(ratings),
        ledger_(ledger),
        twist_(twist),
        binomials_(steps),
        multinomials_(n_),
        untwisted_(SuccessiveBinomials::kCells * steps),
        ends_(n_ * (n_ + 1)),
        held_(n_),
        ratings_(n_) {
    std::iota(ratings_.begin(), ratings_.end(), 0);
  }

  // A crowd whose only event is default. `odds(step)` gives two numbers, in the proportion of a
  // survivor's chances to default and not to. It may wait for others, until `finish`.
  template <class Odds>
  void add(int place, const Pool& crowd, double size, const Random& random, Odds odds) {
    const int k = int(waiting_.size());
    waiting_.push_back({random, crowd, place, size});
    binomials_.firms[k] = filled(size);
    const Lanes gain = twist_.steps ? twist_.gain(place) : Lanes{};
    for (int t = 0; t < steps_; ++t) {
      auto [chance, rest] = odds(t);
      if (t < twist_.steps) {
        untwisted_[k * steps_ + t] = chance / (chance + rest);
        chance *= gain;
      }
      binomials_.at(k, t) = {chance, rest, Lanes{}};
    }
    if (k + 1 == SuccessiveBinomials::kCells) finish();
  }

  void finish() {
    if (waiting_.empty()) return;
    binomials_.draw(waiting_[0].random.split(), int(waiting_.size()), steps_);
    for (int k = 0; k < int(waiting_.size()); ++k) {
      Waiting& own = waiting_[k];
      Lanes alive = filled(own.size);
      for (int t = 0; t < steps_; ++t) {
        const Lanes defaults = binomials_.at(k, t).count;
        if (t < twist_.steps)
          twist_.observe(own.place, alive, untwisted_[k * steps_ + t], defaults);
        ledger_.defaults_of(own.crowd.first, t, own.crowd.rating, defaults, own.random.split());
        alive -= defaults;
      }
    }
    waiting_.clear();
  }

  // A crowd whose ratings matter on the way. `moves` is (steps, from, to).
  void walk(const Pool& crowd, double size, const Lanes* moves, Random& random) {
    std::fill(held_.begin(), held_.end(), Lanes{});
    held_[crowd.rating] = filled(size);
    for (int t = 0; t < steps_; ++t) {
      multinomials_.draw(random, n_, n_, ratings_.data(), held_.data(), moves + t * ends_.size(),
                         ends_.data());
      std::fill(held_.begin(), held_.end(), Lanes{});
      for (int r = 0; r < n_; ++r) {
        const Lanes* ends = &ends_[r * (n_ + 1)];
        ledger_.defaults_of(crowd.first, t, r, ends[n_], random.split());
        for (int j = 0; j < n_; ++j) held_[j] += ends[j];
      }
      for (int r = 0; r < n_ && ledger_.revalues_after(t); ++r) {
        for (int lane = 0; lane < ledger_.paths(); ++lane) {
          const Event event{crowd.first, lane, t, r, 0};
          if (held_[r][lane] > 0) ledger_.revalue(event, crowd.rating, held_[r][lane]);
        }
      }
    }
  }

 private:
  struct Waiting {
    Random random;
    Pool crowd;
    int place;
    double size;
  };

  const int steps_, n_;
  Ledger& ledger_;
  Twist& twist_;
  SuccessiveBinomials binomials_;
  Multinomials multinomials_;
  std::vector<Waiting> waiting_;
  std::vector<Lanes> untwisted_;  // (waiting, steps) the chances of default
  std::vector<Lanes> ends_, held_;
  std::vector<int> ratings_;  // 0, 1, ...
};

}  // namespace kernel::losses

// A portfolio laid out for simulation. risk/portfolio/book.py documents the arrays.
#pragma once

#include <algorithm>

#include "risk/chain.hpp"

namespace kernel::losses {

// Obligors that are drawn together: `members[first]` to `members[end − 1]`.
struct Pool {
  int cell;    // their signal; under transitions, the first of their group's, one a rating
  int rating;  // today's, or kHazard for those who do not migrate
  int first, end;
};
constexpr int kHazard = -1;
constexpr int kMostInPool = 4096;

struct Facility {
  double ead;
  double lgd;       // NaN for the model's
  double maturity;  // in periods
  double lgd_cell;  // where LGDs depend on the rating, the first of its cells, one a rating
};

struct Book {
  explicit Book(nb::handle book)
      : pd(book.attr("pd"), "base", "loadings"),
        lgd(book.attr("lgd"), "base", "loadings"),
        pools(field<int>(book, "pools")),
        members(field<int>(book, "members")),
        crowds(field<int>(book, "crowds")),
        first_facility(field<int>(book, "first_facility")),
        crowd_sizes(field<double>(book, "crowd_sizes")),
        odds(field<double>(book, "odds")),
        facilities(field<double>(book, "facilities")),
        cutoffs(field<double>(book, "cutoffs")),
        shares(field<double>(book, "shares")),
        discounts(field<double>(book, "discounts")),
        spreads(field<double>(book, "spreads")),
        event_losses(field<double>(book, "event_losses")),
        sharing(field<int>(book, "sharing")),
        migrating(field<int>(book, "migrating")),
        move_family(book.attr("move_family")),
        pd_family(book.attr("pd_family")),
        lgd_family(book.attr("lgd_family")),
        lgd_by_rating(nb::cast<bool>(book.attr("lgd_by_rating"))),
        kinds(int(shares.shape(1))),
        ratings(int(cutoffs.shape(1))) {}

  static Pool pool(const Array<int>& pools, std::size_t k) {
    const int* row = pools.data() + 4 * k;
    return {row[0], row[1], row[2], row[3]};
  }

  std::size_t lgd_signals() const { return shares.size(); }
  bool marks_to_market() const { return spreads.size() > 0; }

  LinearSignals pd, lgd;
  Array<int> pools, members, crowds, first_facility;
  Array<double> crowd_sizes, odds, facilities, cutoffs, shares, discounts, spreads, event_losses;
  Array<int> sharing, migrating;
  FittedFamily move_family, pd_family, lgd_family;
  bool lgd_by_rating;
  int kinds, ratings;
};

// The paths in the lanes.
class Batch {
 public:
  Batch(const Book& book, int steps, int drivers)
      : steps(steps), cutoffs(book.cutoffs), width_(drivers), drivers_(steps * drivers) {}

  // From column `first` of `drivers` (steps or more, drivers, paths) and `numbers` (paths,).
  // Spare lanes have drivers of 0, and nothing of theirs is booked.
  void take(const Array<double>& drivers, const Array<std::int64_t>& numbers, std::size_t first) {
    const std::size_t paths = numbers.size();
    column = first;
    count = int(std::min<std::size_t>(kLanes, paths - first));
    for (int i = 0; i < count; ++i) path[i] = numbers.data()[first + i];
    for (std::size_t k = 0; k < drivers_.size(); ++k) {
      const double* from = drivers.data() + k * paths + first;
      drivers_[k] = load(from, count);
      __builtin_prefetch(from + 2 * kLanes - 1, 0, 2);  // the rows are too far apart to be foreseen
    }
    cutoffs.choose(drivers_.data(), width_);
  }

  KERNEL_INLINE Lanes signal(const LinearSignals& signals, int step, int cell) const {
    return signals.at(step, cell, drivers_.data() + step * width_);
  }

  const int steps;
  std::size_t column = 0;
  int count = 0;
  Bits path{};
  Cutoffs cutoffs;

 private:
  int width_;
  std::vector<Lanes> drivers_;  // (steps, drivers)
};

}  // namespace kernel::losses

// Turns defaults and changes of rating into money, and adds it up.
#pragma once

#include "risk/book.hpp"

namespace kernel::losses {

// Each single loss, for working out who lost what.
struct Items {
  std::vector<int> facility, path;
  std::vector<double> loss;
};

// An event on one path. `key` seeds all that is drawn for it, whichever paths share its batch.
struct Event {
  int obligor, lane, step;
  int rating;  // at the start of the period, or kHazard
  std::uint64_t key;
};

class Ledger {
 public:
  // The mean of more LGDs than this is drawn at once.
  static constexpr double kMostSingly = 32;

  Ledger(const Book& book, const Batch& batch, const Array<int>& horizons, Items* items)
      : book_(book),
        batch_(batch),
        horizons_(horizons.data(), horizons.data() + horizons.size()),
        items_(items),
        first_facility_(book.first_facility.data()),
        facilities_(reinterpret_cast<const Facility*>(book.facilities.data())),
        discounts_(book.discounts.data()),
        tabled_(book.lgd_signals() <= kMostTabled ? book.lgd_signals() : 0),
        table_(batch.steps * tabled_),
        defaults_(batch.steps * kLanes),
        revaluations_(batch.steps * kLanes),
        is_horizon_(batch.steps) {
    for (const int horizon : horizons_) is_horizon_[horizon - 1] = true;
  }

  // Call when the batch has new paths. A few LGD signals are cheaper for all steps at once.
  void open() {
    for (std::size_t k = 0; k < table_.size(); ++k) {
      table_[k] = batch_.signal(book_.lgd, int(k / tabled_), int(k % tabled_));
    }
  }

  // All of the obligor's facilities default, and they share the draws behind their LGDs.
  KERNEL_INLINE void default_of(const Event& event) {
    const int* first = first_facility_ + event.obligor;
    for (int k = first[0]; k < first[1]; ++k) {
      const Facility& facility = facilities_[k];
      const double left = facility.maturity - event.step;
      if (left <= 0 || (left < 1 && moment_of(event.key) >= left)) continue;
      const double exposure = facility.ead * discounts_[event.step];
      if (!std::isnan(facility.lgd)) {
        enter(defaults_, event.step * kLanes + event.lane, k, exposure * facility.lgd);
      } else {
        const int kind = first_kind(facility, event);
        wait_for_lgd(event, k, book_.kinds > 1 ? draw_kind(kind, event.key) : kind, exposure, 1);
      }
    }
  }

  // `count` obligors of one row default at once.
  void defaults_of(Event event, double count) {
    const int k = first_facility_[event.obligor];
    const Facility& facility = facilities_[k];
    const double share = facility.maturity - event.step;
    if (share <= 0) return;
    if (share < 1) count = some_of(count, share, ++event.key);
    const double exposure = facility.ead * discounts_[event.step];
    if (!std::isnan(facility.lgd)) {
      enter(defaults_, event.step * kLanes + event.lane, k, count * exposure * facility.lgd);
      return;
    }
    double before = 0;
    for (int kind = first_kind(facility, event); before < 1; ++kind) {
      const double upto = book_.shares.data()[kind];
      const double taken =
          upto < 1 ? some_of(count, (upto - before) / (1 - before), ++event.key) : count;
      const double together = taken > kMostSingly ? taken : 1;
      for (double left = taken; left > 0; left -= together) {
        ++event.key;
        wait_for_lgd(event, k, kind, together * exposure, together);
      }
      count -= taken;
      before = upto;
    }
  }

  bool revalues_after(int step) const { return book_.marks_to_market() && is_horizon_[step]; }

  // `count` obligors rated `today` end the event's period with its rating.
  void revalue(const Event& event, int today, double count) {
    const double widening = book_.spreads.data()[event.rating] - book_.spreads.data()[today];
    const int* first = first_facility_ + event.obligor;
    for (int k = first[0]; k < first[1]; ++k) {
      const Facility& facility = facilities_[k];
      const double left = std::max(facility.maturity - (event.step + 1), 0.0);
      const double exposure = count * facility.ead * discounts_[event.step];
      enter(revaluations_, event.step * kLanes + event.lane, k,
            -exposure * std::expm1(-widening * left));
    }
  }

  // Writes the batch's columns of `losses` (horizons, paths), and starts afresh.
  void close(double* losses, std::size_t paths) {
    draw_lgds();
    Lanes total{};
    int step = 0;
    for (std::size_t h = 0; h < horizons_.size(); ++h) {
      for (; step < horizons_[h]; ++step) total += load(&defaults_[step * kLanes]);
      store(losses + h * paths + batch_.column, total + load(&revaluations_[(step - 1) * kLanes]),
            batch_.count);
    }
    std::fill(defaults_.begin(), defaults_.end(), 0.0);
    std::fill(revaluations_.begin(), revaluations_.end(), 0.0);
  }

 private:
  static constexpr int kQueue = 512, kMostTabled = 16;

  KERNEL_INLINE void enter(std::vector<double>& account, int slot, int facility, double loss) {
    account[slot] += loss;
    if (items_) itemise(slot, facility, loss);
  }

  void itemise(int slot, int facility, double loss) {
    if (loss == 0) return;
    items_->facility.push_back(facility);
    items_->path.push_back(int(batch_.column) + slot % kLanes);
    items_->loss.push_back(loss);
  }

  // The place of the signal, and of the share, of the first kind of LGD that the default may have.
  KERNEL_INLINE int first_kind(const Facility& facility, const Event& event) const {
    const int rating = book_.lgd_by_rating ? std::max(event.rating, 0) : 0;
    return (int(facility.lgd_cell) + rating) * book_.kinds;
  }

  static double some_of(double count, double share, std::uint64_t key) {
    Random random(key, Bits{});
    return binomial(random, filled(count), filled(share), filled(1 - share))[0];
  }

  // How far into its period a default falls. A loan that has been repaid by then loses nothing.
  __attribute__((noinline)) static double moment_of(std::uint64_t key) {
    return ScalarRandom(~1ULL, key).uniform();
  }

  // Were it inlined, the compiler would draw the uniform for models of one kind too.
  __attribute__((noinline)) int draw_kind(int first, std::uint64_t key) const {
    const double *upto = book_.shares.data(), uniform = ScalarRandom(~0ULL, key).uniform();
    return int(std::upper_bound(upto + first, upto + first + book_.kinds - 1, uniform) - upto);
  }

  KERNEL_INLINE void wait_for_lgd(const Event& event, int facility, int cell, double exposure,
                                  double defaults) {
    const std::ptrdiff_t k = waiting_++;
    signal_[k] = tabled_ ? table_[event.step * tabled_ + cell][event.lane]
                         : batch_.signal(book_.lgd, event.step, cell)[event.lane];
    count_[k] = defaults;
    exposure_[k] = exposure;
    std::memcpy(key_ + k, &event.key, sizeof *key_);
    slot_[k] = event.step * kLanes + event.lane;
    facility_[k] = facility;
    if (waiting_ == kQueue) draw_lgds();
  }

  // A default in each lane, whatever its path. Rejected attempts close ranks and try again, so
  // that no lane waits for another.
  void draw_lgds() {
    for (std::uint64_t round = 0; waiting_ > 0; ++round) {
      visit_as<Observes::lgds>(book_.lgd_family.density, [&](auto family) {
        const Lanes* ready = book_.lgd_family.ready.of(0);
        for (int k = 0; k < waiting_; k += kLanes) {
          Random random(round, Bits(load(key_ + k)));
          store(drawn_ + k,
                family.attempt_mean(random, load(signal_ + k), ready, load(count_ + k)));
        }
      });
      for (int k = 0; k < waiting_; ++k) {
        enter(defaults_, slot_[k], facility_[k], exposure_[k] * max(drawn_[k], 0.0));
      }
      int rejected = 0;
      for (int k = 0; k < waiting_; ++k) {
        order_[rejected] = k;
        rejected += drawn_[k] < 0;
      }
      for (int to = 0; to < rejected; ++to) {
        const int from = order_[to];
        signal_[to] = signal_[from];
        count_[to] = count_[from];
        exposure_[to] = exposure_[from];
        key_[to] = key_[from];
        slot_[to] = slot_[from];
        facility_[to] = facility_[from];
      }
      waiting_ = rejected;
    }
  }

  const Book& book_;
  const Batch& batch_;
  const std::vector<int> horizons_;
  Items* items_;
  const int* first_facility_;
  const Facility* facilities_;
  const double* discounts_;
  const std::size_t tabled_;
  std::vector<Lanes> table_;                     // (steps, LGD signals)
  std::vector<double> defaults_, revaluations_;  // (steps, lanes)
  std::vector<char> is_horizon_;

  // The defaults that wait for an LGD.
  std::ptrdiff_t waiting_ = 0;
  double signal_[kQueue]{}, count_[kQueue]{}, exposure_[kQueue]{}, drawn_[kQueue]{};
  double key_[kQueue]{};  // as bits
  int slot_[kQueue]{}, facility_[kQueue]{}, order_[kQueue]{};
};

}  // namespace kernel::losses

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
  // The mean of more LGDs than this is one beta draw with the same mean and variance.
  static constexpr double kMostSingly = 32;

  Ledger(const Book& book, const Batch& batch, const Array<int>& horizons, Items* items)
      : book_(book),
        batch_(batch),
        horizons_(horizons.data(), horizons.data() + horizons.size()),
        items_(items),
        defaults_(batch.steps * kLanes),
        revaluations_(batch.steps * kLanes),
        is_horizon_(batch.steps) {
    for (const int horizon : horizons_) is_horizon_[horizon - 1] = true;
  }

  // All of the obligor's facilities default, and they share the draws behind their LGDs.
  KERNEL_INLINE void default_of(const Event& event) {
    const int* first = book_.first_facility.data() + event.obligor;
    for (int k = first[0]; k < first[1]; ++k) {
      const Facility facility = book_.facility(k);
      if (event.step >= facility.maturity) continue;
      const double exposure = facility.ead * book_.discounts.data()[event.step];
      if (!std::isnan(facility.lgd)) {
        enter(defaults_, event.step * kLanes + event.lane, k, exposure * facility.lgd);
      } else {
        wait_for_lgd(event, k, draw_kind(first_kind(facility, event), event.key), exposure, 1);
      }
    }
  }

  // `count` obligors of one row default at once.
  void defaults_of(Event event, double count) {
    const int k = book_.first_facility.data()[event.obligor];
    const Facility facility = book_.facility(k);
    if (event.step >= facility.maturity) return;
    const double exposure = facility.ead * book_.discounts.data()[event.step];
    if (!std::isnan(facility.lgd)) {
      enter(defaults_, event.step * kLanes + event.lane, k, count * exposure * facility.lgd);
      return;
    }
    Random random(event.key, Bits{});
    double before = 0;
    for (int kind = first_kind(facility, event); before < 1; ++kind) {
      const double upto = book_.shares.data()[kind], share = (upto - before) / (1 - before);
      const double taken =
          upto < 1 ? binomial(random, filled(count), filled(share), filled(1 - share))[0] : count;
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
    const int* first = book_.first_facility.data() + event.obligor;
    for (int k = first[0]; k < first[1]; ++k) {
      const Facility facility = book_.facility(k);
      const double left = std::max(facility.maturity - (event.step + 1), 0.0);
      const double exposure = count * facility.ead * book_.discounts.data()[event.step];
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
  static constexpr int kQueue = 512;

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

  KERNEL_INLINE int draw_kind(int first, std::uint64_t key) const {
    if (book_.kinds == 1) return first;
    const double *upto = book_.shares.data(), uniform = ScalarRandom(~0ULL, key).uniform();
    return int(std::upper_bound(upto + first, upto + first + book_.kinds - 1, uniform) - upto);
  }

  KERNEL_INLINE void wait_for_lgd(const Event& event, int facility, int cell, double exposure,
                                  double defaults) {
    signal_[waiting_] = batch_.signal(book_.lgd, event.step, cell, event.lane);
    precision_[waiting_] = defaults * (book_.precision + 1) - 1;
    exposure_[waiting_] = exposure;
    key_[waiting_] = event.key;
    slot_[waiting_] = event.step * kLanes + event.lane;
    facility_[waiting_] = facility;
    if (++waiting_ == kQueue) draw_lgds();
  }

  // A default in each lane, whatever its path. Rejected attempts close ranks and try again, so
  // that no lane waits for another.
  void draw_lgds() {
    for (std::uint64_t round = 0; waiting_ > 0; ++round) {
      for (int k = 0; k < waiting_; k += kLanes) {
        Random random(round, Bits(load(reinterpret_cast<const double*>(key_ + k))));
        const BetaSampler<Lanes> sampler(clamp(load(signal_ + k), 30), load(precision_ + k));
        const auto attempt = sampler.attempt(random);
        store(drawn_ + k, attempt.margin < 0.0 ? filled(-1.0) : attempt.value);
      }
      int rejected = 0;
      for (int k = 0; k < waiting_; ++k) {
        enter(defaults_, slot_[k], facility_[k], exposure_[k] * max(drawn_[k], 0.0));
        order_[rejected] = k;
        rejected += drawn_[k] < 0;
      }
      for (int to = 0; to < rejected; ++to) {
        const int from = order_[to];
        signal_[to] = signal_[from];
        precision_[to] = precision_[from];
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
  std::vector<double> defaults_, revaluations_;  // (steps, lanes)
  std::vector<char> is_horizon_;

  // The defaults that wait for an LGD.
  int waiting_ = 0;
  double signal_[kQueue]{}, precision_[kQueue]{}, exposure_[kQueue]{}, drawn_[kQueue]{};
  std::uint64_t key_[kQueue]{};
  int slot_[kQueue]{}, facility_[kQueue]{}, order_[kQueue]{};
};

}  // namespace kernel::losses

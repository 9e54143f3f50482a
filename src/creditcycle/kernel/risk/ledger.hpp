// Turns defaults and changes of rating into money, and adds it up.
#pragma once

#include "risk/book.hpp"
#include "risk/lgd_queue.hpp"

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
  static constexpr int kMostSingly = 32;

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
    for (int lane = 0; lane < kLanes; ++lane) is_path_[lane] = lane < paths();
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
        int kind = first_kind(facility, event.rating);
        if (book_.kinds > 1) kind = draw_kind(kind, event.key);
        const double signal = lgd_signal(event.step, kind)[event.lane];
        if (!lgds_.has_room(1)) draw_lgds();
        lgds_.add(signal, event.key, {exposure, event.step * kLanes + event.lane, k});
      }
    }
  }

  // On each path, `counts` obligors of one row default at once.
  KERNEL_INLINE void defaults_of(int obligor, int step, int rating, Lanes counts, Random random) {
    const int k = first_facility_[obligor];
    const Facility& facility = facilities_[k];
    const double share = facility.maturity - step, exposure = facility.ead * discounts_[step];
    if (share <= 0 || !any_above(counts, Lanes{})) return;
    if (share < 1) counts = some_of(random, counts, share);
    if (!std::isnan(facility.lgd)) {
      return enter(defaults_, step * kLanes, k, is_path_ * counts * exposure * facility.lgd);
    }
    double before = 0;
    for (int kind = first_kind(facility, rating); before < 1; ++kind) {
      const double upto = book_.shares.data()[kind];
      const Lanes taken =
          upto < 1 ? some_of(random, counts, (upto - before) / (1 - before)) : counts;
      const Lanes together = taken > double(kMostSingly) ? taken : filled(1.0);
      const Lanes draws = is_path_ * (taken - together + 1.0);
      if (!lgds_.has_room(kLanes * kMostSingly)) draw_lgds();
      lgds_.add(lgd_signal(step, kind), together, random.bits(),
                {together * exposure, draws, step * kLanes, k});
      visited_ += draws;
      counts -= taken;
      before = upto;
    }
  }

  int paths() const { return batch_.count; }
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
    visits += std::uint64_t(sum(std::exchange(visited_, Lanes{})));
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

  std::uint64_t visits = 0;  // to obligors

 private:
  static constexpr int kMostTabled = 16;

  KERNEL_INLINE void enter(std::vector<double>& account, int slot, int facility, double loss) {
    account[slot] += loss;
    if (items_) itemise(slot, facility, loss);
  }

  KERNEL_INLINE void enter(std::vector<double>& account, int slot, int facility, Lanes losses) {
    store(&account[slot], load(&account[slot]) + losses);
    for (int lane = 0; items_ && lane < paths(); ++lane)
      itemise(slot + lane, facility, losses[lane]);
  }

  void itemise(int slot, int facility, double loss) {
    if (loss == 0) return;
    items_->facility.push_back(facility);
    items_->path.push_back(int(batch_.column) + slot % kLanes);
    items_->loss.push_back(loss);
  }

  // The place of the signal, and of the share, of the first kind of LGD that the default may have.
  KERNEL_INLINE int first_kind(const Facility& facility, int rating) const {
    return (int(facility.lgd_cell) + (book_.lgd_by_rating ? std::max(rating, 0) : 0)) * book_.kinds;
  }

  KERNEL_INLINE Lanes lgd_signal(int step, int kind) const {
    return tabled_ ? table_[step * tabled_ + kind] : batch_.signal(book_.lgd, step, kind);
  }

  static Lanes some_of(Random& random, Lanes counts, double share) {
    return binomial(random, counts, filled(share), filled(1 - share));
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

  void draw_lgds() {
    lgds_.draw(book_.lgd_family, [&](const auto& claim, auto lgds) __attribute__((always_inline)) {
      enter(defaults_, claim.slot, claim.facility, claim.exposure * lgds);
    });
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
  Lanes is_path_{}, visited_{};  // 0 in spare lanes; not yet in `visits`
  LgdQueue lgds_;
};

}  // namespace kernel::losses

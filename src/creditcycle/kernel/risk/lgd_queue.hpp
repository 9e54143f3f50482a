// Defaults that wait for an LGD, so that those of all paths and periods can fill the lanes.
#pragma once

#include <algorithm>
#include <utility>

#include "families/fitted.hpp"

namespace kernel::losses {

// What some defaults' LGDs are multiplied by, and where that loss is booked.
struct Claim {
  double exposure;
  int slot;  // the period and the path
  int facility;
};

class LgdQueue {
 public:
  struct Wanted {
    double signal;
    double defaults;  // whose mean LGD is drawn
  };

  bool has_room(int more) const { return size_ + more <= kRoom; }

  KERNEL_INLINE void add(Wanted wanted, std::uint64_t key, const Claim& claim) {
    const std::ptrdiff_t k = size_++;
    signals_[k] = wanted.signal, defaults_[k] = wanted.defaults, keys_[k] = key;
    runs_[run_count_++] = {claim, kAlone};
  }

  // Several draws for one claim, or none. Whole vectors are written, which spares the branches.
  KERNEL_INLINE void add_run(std::ptrdiff_t length, Wanted wanted, std::uint64_t key,
                             const Claim& claim) {
    Bits keys = key + Bits(positions());
    std::ptrdiff_t k = size_;
    size_ += length;
    runs_[run_count_] = {claim, length};
    run_count_ += length > 0;
    do {
      store(signals_ + k, filled(wanted.signal));
      store(defaults_ + k, filled(wanted.defaults));
      std::memcpy(keys_ + k, &keys, sizeof keys);
      keys += kLanes;
    } while ((k += kLanes) < size_);
  }

  // book(claim, the sum of its LGDs) for each in turn, which empties the queue.
  template <class Book>
  KERNEL_INLINE void draw(const FittedFamily& family, Book book) {
    draw_all(family);
    const double* lgds = lgds_;
    for (const Run *run = runs_, *end = run + std::exchange(run_count_, 0); run < end; ++run) {
      if (run->length == kAlone) {
        book(run->claim, *lgds++);
        continue;
      }
      Lanes total{};
      for (std::ptrdiff_t done = 0; done < run->length; done += kLanes) {
        total += positions() < run->length - done ? load(lgds + done) : Lanes{};
      }
      book(run->claim, sum(total));
      lgds += run->length;
    }
  }

 private:
  static constexpr int kRoom = 640, kLength = kRoom + 2 * kLanes, kAlone = -1;

  struct Run {
    Claim claim;
    std::ptrdiff_t length;
  };

  static KERNEL_INLINE Truth positions() {
    Truth all;
    for (int i = 0; i < kLanes; ++i) all[i] = i;
    return all;
  }

  KERNEL_INLINE void move(std::ptrdiff_t from, std::ptrdiff_t to) {
    signals_[to] = signals_[from], defaults_[to] = defaults_[from], keys_[to] = keys_[from];
  }

  // Rejected attempts close ranks and try again, so that no lane waits for another.
  __attribute__((noinline)) void draw_all(const FittedFamily& family) {
    std::ptrdiff_t left = std::exchange(size_, 0), rejected = 0;
    attempt(family, 0, left, lgds_);
    for (int k = 0; k < left; ++k) places_[rejected] = k, rejected += lgds_[k] < 0;
    for (int k = 0; k < rejected; ++k) move(places_[k], k);
    for (std::uint64_t round = 1; (left = std::exchange(rejected, 0)) > 0; ++round) {
      attempt(family, round, left, again_);
      for (int k = 0; k < left; ++k) {
        lgds_[places_[k]] = again_[k];
        places_[rejected] = places_[k];
        move(k, rejected);
        rejected += again_[k] < 0;
      }
    }
  }

  __attribute__((noinline)) void attempt(const FittedFamily& fitted, std::uint64_t round,
                                         std::ptrdiff_t count, double* drawn) {
    std::fill_n(signals_ + count, 2 * kLanes, 0.0);
    std::fill_n(defaults_ + count, 2 * kLanes, 1.0);
    visit_as<Observes::lgds>(fitted.density, [&](auto family) {
      const auto asked = [&](std::ptrdiff_t k) __attribute__((always_inline)) {
        Bits keys;
        std::memcpy(&keys, keys_ + k, sizeof keys);
        Random random = Random::keyed(keys);
        random.stream(round);
        return MeanLgd{random, load(signals_ + k), load(defaults_ + k)};
      };
      for (std::ptrdiff_t k = 0; k < count; k += 2 * kLanes) {
        MeanLgd two[] = {asked(k), asked(k + kLanes)};
        family.attempt_means(two, fitted.ready.of(0));
        store(drawn + k, two[0].drawn), store(drawn + k + kLanes, two[1].drawn);
      }
    });
  }

  std::ptrdiff_t size_ = 0, run_count_ = 0;
  alignas(Lanes) double signals_[kLength]{}, defaults_[kLength]{};
  alignas(Lanes) std::uint64_t keys_[kLength]{};
  alignas(Lanes) double lgds_[kLength]{}, again_[kLength]{};
  int places_[kLength]{};  // of the rejected
  Run runs_[kLength]{};
};

}  // namespace kernel::losses

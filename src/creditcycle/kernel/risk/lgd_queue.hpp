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

// The same for several defaults on every path at once.
struct Claims {
  Lanes exposure, draws;
  int slot;  // of the first path
  int facility;
};

class LgdQueue {
 public:
  bool has_room(int more) const { return size_ + more <= kRoom && run_count_ < kMostRuns; }

  KERNEL_INLINE void add(double signal, std::uint64_t key, const Claim& claim) {
    const std::ptrdiff_t k = size_++;
    signals_[k] = signal, defaults_[k] = 1, keys_[k] = key;
    singles_[single_count_++] = {claim, int(k)};
  }

  // Each draw is the mean LGD of so many `defaults`. The paths' first draws come first.
  KERNEL_INLINE void add(Lanes signal, Lanes defaults, Bits keys, const Claims& claims) {
    std::ptrdiff_t k = size_;
    runs_[run_count_++] = {claims, int(k)};
    for (Lanes done{}; const Chosen paths{claims.draws, done}; done += 1.0, keys += 1) {
      paths.pack(signal, signals_ + k);
      paths.pack(defaults, defaults_ + k);
      paths.pack(Lanes(keys), keys_ + k);
      k += paths.count();
    }
    size_ = k;
  }

  // book(claim or claims, the sum of the LGDs) for each, which empties the queue.
  template <class Book>
  KERNEL_INLINE void draw(const FittedFamily& family, Book book) {
    draw_all(family);
    for (int k = 0, end = std::exchange(single_count_, 0); k < end; ++k) {
      book(singles_[k].claim, lgds_[singles_[k].first]);
    }
    for (int k = 0, end = std::exchange(run_count_, 0); k < end; ++k) {
      const double* lgds = lgds_ + runs_[k].first;
      Lanes total{};
      for (Lanes done{}; const Chosen paths{runs_[k].claim.draws, done}; done += 1.0) {
        total += paths.unpack(lgds);
        lgds += paths.count();
      }
      book(runs_[k].claim, total);
    }
  }

 private:
  static constexpr int kRoom = 640, kLength = kRoom + 2 * kLanes, kMostRuns = 64;

  template <class Own>
  struct Waiting {
    Own claim;
    int first;  // its place in the queue
  };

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

  std::ptrdiff_t size_ = 0;
  int single_count_ = 0, run_count_ = 0;
  alignas(Lanes) double signals_[kLength]{}, defaults_[kLength]{};
  alignas(Lanes) std::uint64_t keys_[kLength]{};
  alignas(Lanes) double lgds_[kLength]{}, again_[kLength]{};
  int places_[kLength]{};  // of the rejected
  Waiting<Claim> singles_[kRoom]{};
  Waiting<Claims> runs_[kMostRuns]{};
};

}  // namespace kernel::losses

// Binomial draws one after another, each among the firms that the earlier ones left.
//
// Each waits for the one before it, so four cells go side by side, in single precision. That moves
// a count's distribution function by under 10⁻⁵. A large mean, and the top 2⁻¹² of the uniforms,
// are left to `binomial_at` in double precision, so rare events keep their chances.
#pragma once

#include <algorithm>
#include <vector>

#include "samplers.hpp"
#include "single.hpp"

namespace kernel {

class SuccessiveBinomials {
 public:
  static constexpr int kCells = 4;

  // A firm is taken with odds of `chance` to `rest`.
  struct Stage {
    Lanes chance, rest, count;
  };

  explicit SuccessiveBinomials(int most_stages)
      : stages_(kCells * most_stages), paired_(2 * most_stages) {}

  Stage& at(int cell, int stage) { return stages_[kCells * stage + cell]; }

  // Fills in the counts of the first `cells`, and takes them from `firms`. A stage has the same
  // random numbers however many follow it.
  void draw(Random random, int cells, int stages) {
    for (int cell = cells; cell < kCells; ++cell) firms[cell] = Lanes{};
    const Random more_digits = random;
    for (int k = 0; k < 2 * stages; ++k) {
      const Stage* two = &stages_[2 * k];
      const Pairs odds =
          single::paired(two[0].chance, two[1].chance) / single::paired(two[0].rest, two[1].rest);
      paired_[k] = {single::uniform(random), odds, single::log1p(odds)};
    }
    Pairs left[] = {single::paired(firms[0], firms[1]), single::paired(firms[2], firms[3])};
    for (int k = 0; k < 2 * stages; k += 2) {
      Search searches[] = {{paired_[k], left[0]}, {paired_[k + 1], left[1]}};
      search(searches[0], searches[1]);
#pragma GCC unroll 2
      for (int half = 0; half < 2; ++half) {
        const Search& found = searches[half];
        Stage* two = &stages_[2 * (k + half)];
        Lanes* own = firms + 2 * half;
        two[0].count = single::first(found.count), two[1].count = single::second(found.count);
        if (single::any_positive(found.doubts)) {
          settle(more_digits.fork(k + half), paired_[k + half], found.doubts, own, two);
        }
        own[0] -= two[0].count, own[1] -= two[1].count;
        left[half] = single::paired(own[0], own[1]);
      }
    }
  }

  Lanes firms[kCells];

 private:
  // One stage of two cells.
  struct Paired {
    Pairs uniform, odds;
    Pairs hazard;  // −log(1 − p)
  };

  // Inversion: the count is how many masses it takes to use the uniform up.
  struct Search {
    KERNEL_INLINE Search(const Paired& stage, Pairs firms)
        : odds(stage.odds), scaled_odds((firms + 1.0f) * odds) {
      const Pairs exponent = firms * stage.hazard;
      const Pairs excess =
          max(max(exponent * float(1 / kLargeMean), odds), stage.uniform + 0x1p-12f);
      doubts = excess < 1.0f ? Pairs{} : firms;
      mass = single::exp_of_minus(exponent);
      left = excess < 1.0f ? stage.uniform - mass : filled<Pairs>(-HUGE_VALF);
    }

    KERNEL_INLINE void step(float reciprocal) {
      count = left > 0.0f ? count + 1.0f : count;
      // The floor keeps masses from going subnormal, which some processors are slow at.
      left -= mass = mass * (scaled_odds * reciprocal - odds) + 1e-30f;
    }

    Pairs odds, scaled_odds, doubts, mass, left, count{};
  };

  // Several counts between looks make the loop's end easier to predict.
  static KERNEL_INLINE void search(Search& one, Search& other) {
    static constexpr auto kReciprocals = reciprocals<120, float>();
    for (std::size_t k = 0; k < kReciprocals.size(); k += 6) {
      if (!(single::any_positive(one.left) | single::any_positive(other.left))) return;
#pragma GCC unroll 6
      for (int i = 0; i < 6; ++i) one.step(kReciprocals[k + i]), other.step(kReciprocals[k + i]);
    }
  }

  // Draws the counts of `two` cells again where they are in doubt, from the same uniforms.
  __attribute__((noinline)) static void settle(Random random, const Paired& paired, Pairs doubts,
                                               const Lanes* firms, Stage* two) {
    for (int k = 0; k < 2; ++k) {
      const auto own = [k](Pairs x) { return k ? single::second(x) : single::first(x); };
      const Lanes uniform = own(paired.uniform) + 0x1p-23 * (random.uniform() - 0.5);
      if (!any_above(own(doubts), Lanes{})) continue;
      const Lanes trials = own(doubts) > 0.0 ? firms[k] : Lanes{};
      const Lanes both = max(two[k].chance + two[k].rest, 1e-300), p = two[k].chance / both;
      const Lanes exact =
          binomial_at(min(uniform, 1 - 0x1p-53), random, trials, p, two[k].rest / both);
      two[k].count = trials > 0.0 ? exact : two[k].count;
    }
  }

  std::vector<Stage> stages_;   // (stages, cells)
  std::vector<Paired> paired_;  // (stages, 2)
};

// Where the firms of several cells end, as one stage for each destination. Defaults come first, so
// that theirs rise with the signal, and those who stay are what is left.
class Multinomials {
 public:
  explicit Multinomials(int most_ratings) : binomials_(most_ratings) {}

  // `from` and `firms` are (cells,); `chances` and `counts` are (cells, ratings + 1).
  KERNEL_INLINE void draw(Random& random, int cells, int ratings, const int* from,
                          const Lanes* firms, const Lanes* chances, Lanes* counts) {
    constexpr int kCells = SuccessiveBinomials::kCells;
    const int width = ratings + 1;
    for (int first = 0; first < cells; first += kCells) {
      const int some = std::min(cells - first, kCells);
      for (int k = 0, c = first; k < some; ++k, ++c) {
        const Lanes* row = chances + c * width;
        const int stay = from[c];
        Lanes rest = row[stay];
        for (int j = 0; j < ratings; ++j) {
          auto& own = binomials_.at(k, ratings - 1 - j);
          own.rest = rest, rest += own.chance = row[j + (j >= stay)];
        }
        binomials_.firms[k] = firms[c];
      }
      binomials_.draw(random.split(), some, ratings);
      for (int k = 0, c = first; k < some; ++k, ++c) {
        const int stay = from[c];
        Lanes* row = counts + c * width;
        row[stay] = binomials_.firms[k];
        for (int j = 0; j < ratings; ++j)
          row[j + (j >= stay)] = binomials_.at(k, ratings - 1 - j).count;
      }
    }
  }

 private:
  SuccessiveBinomials binomials_;
};

}  // namespace kernel

// I^(−1/2) ∇ as Σ wₖ (I + σₖ)⁻¹ ∇, a few solves with no iteration and no branch.
//
// This is the midpoint rule for x^(−1/2) = (2/π) ∫ dt/(t² + x), after the substitution by Jacobi's
// elliptic functions that makes it Zolotarev's best approximation on [1/κ, 1]. Its relative error
// with n shifts is 4 exp(−2π² n / log 16κ). A single point has a shift in each lane. Simulated
// paths fill the lanes and take the shifts in turn, two at a time where single precision will do.
#pragma once

#include <vector>

#include "score_driven/small.hpp"
#include "single.hpp"

namespace kernel {

struct ShiftRule {
  std::vector<double> shifts, weights;
  bool in_single = false;  // whether that precision's rounding stays within the tolerance
};

// A rule for each condition number 2¹, 2², ...
class ShiftRules {
 public:
  // Each rule has a multiple of `width` shifts.
  ShiftRules(double tolerance, int width) : tolerance(tolerance) {
    for (int level = 1; level <= kLevels; ++level) {
      const double condition = std::ldexp(1.0, level);
      const double needed = std::log(16 * condition) * std::log(4 / tolerance) / (2 * kPi * kPi);
      rules_.push_back(rule(condition, width * int(std::ceil(needed / width))));
      rules_.back().in_single = condition * kSingleRounding <= tolerance;
    }
  }

  // The level of the rule that covers every lane's condition number, or 0 if none does.
  template <class V>
  int level_for(V condition) const {
    condition = condition > 0.0 ? condition : filled<V>(HUGE_VAL);
    double limit = 2;
    for (int level = 1; level <= kLevels; ++level, limit *= 2) {
      if (!any_above(condition, filled<V>(limit))) return level;
    }
    return 0;
  }

  const ShiftRule& operator[](int level) const { return rules_[level - 1]; }

  const double tolerance;

 private:
  static constexpr double kSingleRounding = 0x1p-25;
  static constexpr int kLevels = 20;  // far from where an eigenvalue would count as zero

  static ShiftRule rule(double condition, int count) {
    // The arithmetic-geometric mean gives the quarter period, and backwards the amplitude.
    using Wide = long double;
    constexpr int kSteps = 10;
    const Wide k = 1 / std::sqrt(Wide(condition));
    Wide a = 1, b = k, ratios[kSteps];
    for (Wide& ratio : ratios) {
      const Wide mean = (a + b) / 2;
      ratio = (a - b) / (a + b);
      b = std::sqrt(a * b);
      a = mean;
    }
    ShiftRule rule;
    for (int j = 0; j < count; ++j) {
      // The upper half of the nodes mirrors the lower, where the cosine is far from zero.
      const bool upper = 2 * j >= count;
      Wide angle =
          std::ldexp(std::acos(Wide(0)) * ((upper ? count - 1 - j : j) + 0.5L) / count, kSteps);
      for (int step = kSteps - 1; step >= 0; --step) {
        angle = (angle + std::asin(ratios[step] * std::sin(angle))) / 2;
      }
      const Wide tangent = std::tan(angle), t = k * tangent;
      const Wide weight = k * std::sqrt((1 + t * t) * (1 + tangent * tangent)) / (a * count);
      rule.shifts.push_back(double(upper ? k * k / (t * t) : t * t));
      rule.weights.push_back(double(upper ? weight * k / (t * t) : weight));
    }
    return rule;
  }

  std::vector<ShiftRule> rules_;
};

// I + shift = L D L', with L below the diagonal of `l_` and 1/D on it.
template <class W, int M>
class Shifted {
 public:
  template <class V>
  KERNEL_INLINE Shifted(int m, const Square<V, M>& information, W shift) : m_(m) {
#pragma GCC unroll 8
    for (int i = 0; i < m; ++i) {
      Vector<W, M> row;  // of L D
      W pivot = information[i][i] + shift;
#pragma GCC unroll 8
      for (int j = 0; j < i; ++j) {
        row[j] = filled<W>(information[i][j]);
        for (int k = 0; k < j; ++k) row[j] -= row[k] * l_[j][k];
        l_[i][j] = row[j] * l_[j][j];
        pivot -= row[j] * l_[i][j];
      }
      l_[i][i] = 1.0f / pivot;
    }
  }

  template <class V>
  KERNEL_INLINE void solve(const V* b, W* x) const {
#pragma GCC unroll 8
    for (int i = 0; i < m_; ++i) {
      x[i] = filled<W>(b[i]);
      for (int k = 0; k < i; ++k) x[i] -= l_[i][k] * x[k];
    }
#pragma GCC unroll 8
    for (int i = m_ - 1; i >= 0; --i) {
      x[i] *= l_[i][i];
      for (int k = m_ - 1; k > i; --k) x[i] -= l_[k][i] * x[k];
    }
  }

  // The trace of the inverse, which is at least 1/λ for the smallest eigenvalue. A pivot that
  // rounding made negative is tiny, so with its sign dropped it makes this huge.
  KERNEL_INLINE W inverse_trace() const {
    W total{};
#pragma GCC unroll 8
    for (int j = 0; j < m_; ++j) {
      Vector<W, M> column;  // of L⁻¹
      total += abs(l_[j][j]);
#pragma GCC unroll 8
      for (int i = j + 1; i < m_; ++i) {
        column[i] = -l_[i][j];
        for (int k = j + 1; k < i; ++k) column[i] -= l_[i][k] * column[k];
        total += column[i] * column[i] * abs(l_[i][i]);
      }
    }
    return total;
  }

 private:
  int m_;
  Square<W, M> l_;
};

// visit(the factorised matrix, its weight) for each vector of one point's shifts.
template <int M, class Visit>
KERNEL_INLINE void each_shift(int m, const ShiftRule& rule, const Sums<double, M>& sums,
                              Visit visit) {
  for (std::size_t k = 0; k < rule.shifts.size(); k += kLanes) {
    visit(Shifted<Lanes, M>(m, sums.information, load(&rule.shifts[k])), load(&rule.weights[k]));
  }
}

template <int M>
KERNEL_INLINE void root_by_shifts(int m, const ShiftRule& rule, const Sums<double, M>& sums,
                                  double* score) {
  Vector<Lanes, M> total, x;
  for (int i = 0; i < m; ++i) total[i] = Lanes{};
  each_shift(m, rule, sums, [&](const auto& matrix, Lanes weight) __attribute__((always_inline)) {
    matrix.solve(sums.gradient, x);
    for (int i = 0; i < m; ++i) total[i] += weight * x[i];
  });
  for (int i = 0; i < m; ++i) score[i] = sum(total[i]);
}

// Adds to `total` the solves of `count` shifts, where `at(numbers, k)` is the k-th of them.
template <class W, int M, class At>
KERNEL_INLINE void add_solves(int m, const ShiftRule& rule, std::size_t count,
                              const Sums<W, M>& sums, At at, W* total) {
  for (std::size_t k = 0; k < count; ++k) {
    Vector<W, M> x;
    Shifted<W, M>(m, sums.information, at(rule.shifts, k)).solve(sums.gradient, x);
    const W weight = at(rule.weights, k);
#pragma GCC unroll 8
    for (int i = 0; i < m; ++i) total[i] += weight * x[i];
  }
}

template <int M>
KERNEL_INLINE void root_by_shifts(int m, const ShiftRule& rule, const Sums<Lanes, M>& sums,
                                  Lanes* score) {
  if (!rule.in_single) {
    for (int i = 0; i < m; ++i) score[i] = Lanes{};
    const auto at = [](const auto& numbers, std::size_t k) { return filled(numbers[k]); };
    return add_solves(m, rule, rule.shifts.size(), sums, at, score);
  }
  Sums<Pairs, M> twice;
  Vector<Pairs, M> total;
#pragma GCC unroll 8
  for (int i = 0; i < m; ++i) {
    total[i] = Pairs{};
    twice.gradient[i] = single::twice(sums.gradient[i]);
#pragma GCC unroll 8
    for (int j = 0; j <= i; ++j) twice.information[i][j] = single::twice(sums.information[i][j]);
  }
  const auto at = [](const auto& numbers, std::size_t k) {
    return single::paired(filled(numbers[2 * k]), filled(numbers[2 * k + 1]));
  };
  add_solves(m, rule, rule.shifts.size() / 2, twice, at, total);
  for (int i = 0; i < m; ++i) score[i] = single::first(total[i]) + single::second(total[i]);
}

// `bar.information` is twice the derivative, which makes it symmetric.
template <int M>
KERNEL_INLINE void reverse_by_shifts(int m, const ShiftRule& rule, const Sums<double, M>& sums,
                                     const double* score_bar, Sums<double, M>& bar) {
  Sums<Lanes, M> total;
  for (int i = 0; i < m; ++i) {
    total.gradient[i] = Lanes{};
    for (int j = 0; j <= i; ++j) total.information[i][j] = Lanes{};
  }
  each_shift(m, rule, sums, [&](const auto& matrix, Lanes weight) __attribute__((always_inline)) {
    Vector<Lanes, M> x, y;
    matrix.solve(sums.gradient, x);
    matrix.solve(score_bar, y);
#pragma GCC unroll 8
    for (int i = 0; i < m; ++i) {
      total.gradient[i] += y[i] *= weight;
      for (int j = 0; j <= i; ++j) total.information[i][j] -= y[i] * x[j] + x[i] * y[j];
    }
  });
#pragma GCC unroll 8
  for (int i = 0; i < m; ++i) {
    bar.gradient[i] = sum(total.gradient[i]);
    for (int j = 0; j <= i; ++j) bar.information[i][j] = sum(total.information[i][j]);
  }
}

}  // namespace kernel

// Exact samplers with a path in each lane. Counts are held as doubles.
#pragma once

#include "random.hpp"

namespace kernel {

// Hörmann's transformed rejection (BTRS), for p ≤ ½ and n·p ≥ 10.
inline double large_binomial(ScalarRandom random, double n, double p) {
  const double deviation = std::sqrt(n * p * (1 - p)), mode = std::floor((n + 1) * p);
  const double b = 1.15 + 2.53 * deviation, a = -0.0873 + 0.0248 * b + 0.01 * p;
  const auto log_factorials = [n](double k) {
    return Gamma<double>(k + 1).log_gamma + Gamma<double>(n - k + 1).log_gamma;
  };
  while (true) {
    const double u = random.uniform() - 0.5, v = random.uniform(), edge = 0.5 - std::fabs(u);
    const double k = std::floor((2 * a / edge + b) * u + n * p + 0.5);
    if (k < 0 || k > n) continue;
    if (edge >= 0.07 && v <= 0.92 - 4.2 / b) return k;
    const double height = v * (2.83 + 5.1 / b) * deviation / (a / (edge * edge) + b);
    const double ratio = log_factorials(mode) - log_factorials(k) + (k - mode) * log(p / (1 - p));
    if (log(height) <= ratio) return k;
  }
}

// 1, 1/2, 1/3, ...
template <std::size_t N, class Number = double>
constexpr std::array<Number, N> reciprocals() {
  std::array<Number, N> all{};
  for (std::size_t k = 0; k < N; ++k) all[k] = Number(1.0 / (k + 1));
  return all;
}

// log(1 − p), by its series where that is exact, which spares two divisions.
KERNEL_INLINE Lanes log_complement(Lanes p) {
  constexpr auto kSeries = reciprocals<12>();
  return any_above(p, filled(0.05)) ? log1p(-p) : -p * polynomial(p, kSeries);
}

constexpr double kLargeMean = 48;  // above it, inversion is slower than rejection

// Successes in n trials; `q` is 1 − p, which the caller knows more exactly. By inversion the count
// rises with p, which keeps common random numbers in step.
inline Lanes binomial_at(Lanes uniform, const Random& random, Lanes n, Lanes p, Lanes q) {
  static constexpr auto kReciprocals = reciprocals<192>();
  const Lanes rare = min(p, q), mean = n * rare;
  Lanes left = p > q ? 1.0 - uniform : uniform, count{};
  // P(0) ≥ 1 − mean, which settles most rare events without a logarithm.
  if (any_above(left, 1.0 - mean)) {
    const Lanes odds = rare / (1.0 - rare), scaled_odds = (n + 1.0) * odds;
    Lanes mass = exp(n * log_complement(rare));
    left = mean > kLargeMean ? Lanes{} : left - mass;
    // Four counts between looks make the loop's end easier to predict. The table's end stops the
    // 10⁻¹⁶ of draws that rounding leaves above every count.
    std::size_t k = 0;
    do {
      for (const std::size_t end = k + 4; k < end; ++k) {
        count = left > 0.0 ? count + 1.0 : count;
        mass *= scaled_odds * kReciprocals[k] - odds;
        left -= abs(mass);
      }
    } while (k < kReciprocals.size() && any_above(left, Lanes{}));
    count = min(count, n);
    if (any_above(mean, filled(kLargeMean))) {
      for (int i = 0; i < kLanes; ++i) {
        if (mean[i] > kLargeMean) count[i] = large_binomial(random.branch(i), n[i], rare[i]);
      }
    }
  }
  return p > q ? n - count : count;
}

KERNEL_INLINE Lanes binomial(Random& random, Lanes n, Lanes p, Lanes q) {
  const Lanes uniform = random.uniform();
  return binomial_at(uniform, random, n, p, q);
}

// Beta draws with mean logistic(signal) and a + b = precision, by Cheng's method BA.
template <class V>
class BetaSampler {
 public:
  struct Attempt {
    V value, log_odds;
    V margin;  // the attempt is a draw where this is not negative
  };

  KERNEL_INLINE BetaSampler(V signal, V precision) : signal_(signal), precision_(precision) {
    const Logistic<V> mean(signal);
    const V a = precision * mean.p, b = precision * mean.q, least = min(a, b);
    const V spread = least > 1.0 ? sqrt(abs((2.0 * a * b - precision) / (precision - 2.0))) : least;
    inverse_spread_ = 1.0 / spread;
    slope_ = a + spread;
    constant_ = precision * mean.softplus() - 2 * kLog2;
  }

  template <class Generator>
  KERNEL_INLINE Attempt attempt(Generator& random) const {
    const V u = random.uniform(), v = random.uniform(), step = log(u / (1.0 - u)) * inverse_spread_;
    const Logistic<V> draw(signal_ + step);
    const V softplus = max(draw.x, 0.0) + log(1.0 + draw.smaller_odds);
    return {draw.p, draw.x, constant_ + slope_ * step - log(u * u * v) - precision_ * softplus};
  }

 private:
  V signal_, precision_, inverse_spread_, slope_, constant_;
};

// Marsaglia and Tsang's gamma draw of scale 1.
inline Lanes gamma_draw(Random& random, double shape) {
  const Lanes boost = shape < 1 ? exp(log(random.uniform()) / shape) : filled(1.0);
  const double d = (shape < 1 ? shape + 1 : shape) - 1.0 / 3, c = 1 / std::sqrt(9 * d);
  Lanes draw{};
  while (any_above(filled(1e-300), draw)) {
    const Lanes x = random.normal(), root = max(1.0 + c * x, 1e-30), v = root * root * root;
    const Lanes margin = 0.5 * x * x + d * (1.0 - v + log(v)) - log(random.uniform());
    draw = draw > 0.0 ? draw : (margin > 0.0 ? d * v : Lanes{});
  }
  return draw * boost;
}

}  // namespace kernel

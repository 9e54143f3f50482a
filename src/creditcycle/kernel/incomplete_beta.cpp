// The regularised incomplete beta function, by the continued fraction of DLMF 8.17.22.
#include <algorithm>

#include "binding.hpp"
#include "functions.hpp"

namespace kernel {
namespace {

// Near the mean, the fraction needs more terms the larger both shapes are. By then the asymptotic
// series that SciPy has is the quicker.
constexpr int kMostTerms = 400;
constexpr double kSettled = 1e-15;
constexpr double kLeastShape = 1e-3;  // under it, one side is so near 1 that the other loses digits

// log Γ(x) less Stirling's formula, which for large x would be lost in their difference.
Lanes stirling_error(Lanes x) {
  constexpr double kLarge = 20;
  constexpr std::array<double, 6> kSeries = {1.0 / 12,    -1.0 / 360, 1.0 / 1260,
                                             -1.0 / 1680, 1.0 / 1188, -691.0 / 360360};
  const Lanes series = polynomial(1.0 / (x * x), kSeries) / x;
  if (!any_above(filled(kLarge), x)) return series;
  const Lanes stirling = (x - 0.5) * log(x) - x + 0.5 * kLog2Pi;
  return x < kLarge ? Gamma<Lanes>(x).log_gamma - stirling : series;
}

// a·log(scaled / a), where `scaled` is a + gap.
Lanes log_power(Lanes a, Lanes scaled, Lanes gap) {
  return a * (abs(gap) < 0.5 * a ? log1p(gap / a) : log(scaled / a));
}

// NaN where the fraction has not settled, the result underflows, or an argument is at its bounds.
Lanes incomplete_beta(Lanes first, Lanes second, Lanes chance) {
  // The fraction converges below the mean, so above it the two sides change places.
  const Lanes n = first + second;
  const Truth swapped = chance * (n + 2.0) > first + 1.0;
  const Lanes a = swapped ? second : first, b = swapped ? first : second;
  const Lanes x = swapped ? 1.0 - chance : chance, y = swapped ? chance : 1.0 - chance;
  // It is n·x − a. Taken from the smaller side, it keeps its digits.
  const Lanes gap = x < y ? n * x - a : b - n * y;
  // Of xᵃ·yᵇ / B(a, b).
  const Lanes log_front = log_power(a, n * x, gap) + log_power(b, n * y, -gap) +
                          0.5 * (log(a * b / n) - kLog2Pi) + stirling_error(n) - stirling_error(a) -
                          stirling_error(b);

  // The even part of the fraction (DiDonato and Morris, 1992), which has no cancellation.
  const Lanes lean = 1.0 - gap;
  Lanes value = (a + 1.0) / (a * lean), above{}, below = value;
  Lanes change = min(a, b) >= kLeastShape && x > 1e-290 && y > 1e-290 ? filled(1.0) : filled(NAN);
  for (double m = 1; m <= kMostTerms && any_above(change, filled(kSettled)); ++m) {
    const Lanes low = a + (2 * m - 1), high = low + 2.0, inverse = 1.0 / (low * high);
    const Lanes share = m * (b - m) * x * high * inverse;
    const Lanes numerator = share * (a + (m - 1)) * (n + (m - 1)) * x * high * inverse;
    const Lanes denominator = m + share + (a + m) * low * inverse * (lean + m * (1.0 + y));
    const Lanes scale = 1.0 / (numerator * below + denominator);
    const Lanes next = (numerator * above + denominator * value) * scale;
    // A lane that has settled stays as it is, so that no result depends on its neighbours.
    const Truth open = change > kSettled;
    above = value * scale, below = scale;
    change = open ? abs(next - value) / next : change;
    value = open ? next : value;
  }
  const Lanes side = exp(log_front) * value;
  const Lanes result = swapped ? 1.0 - side : side;
  return change <= kSettled && (swapped || log_front > -690.0) ? result : filled(NAN);
}

auto incomplete_betas(Array<double> a, Array<double> b, Array<double> x) {
  const std::size_t size = x.size();
  require(a.size() == size && b.size() == size, "the arguments differ in their sizes");
  auto result = zeros<double>({size});
  const nb::gil_scoped_release unlocked;
  for (std::size_t first = 0; first < size; first += kLanes) {
    const int count = int(std::min<std::size_t>(kLanes, size - first));
    const auto of = [&](const Array<double>& each) { return load(each.data() + first, count); };
    store(result.data() + first, incomplete_beta(of(a), of(b), of(x)), count);
  }
  return result;
}

const Export function([](nb::module_& module) {
  module.def("incomplete_beta", &incomplete_betas);
});

}  // namespace
}  // namespace kernel

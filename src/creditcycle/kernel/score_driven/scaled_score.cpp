#include "score_driven/scaled_score.hpp"

#include <stdexcept>
#include <utility>

#include "score_driven/jacobi.hpp"

namespace kernel {
namespace {

constexpr int kLargestUnrolled = 7;
constexpr int kFewestForShifts = 3;  // one rotation settles two factors

template <class V>
using Period = typename ScaledScore<V>::Period;

// A memo is: 1/√trace; the level of the shift rule, or 0; and then the sums or the spectrum.
enum Memo { kScale, kLevel, kRest };

// Returns 1/√trace.
template <class V, int M>
KERNEL_INLINE V add_up(int m, const Period<V>& period, Sums<V, M>& sums) {
  const auto each = [&](auto on_gradient, auto on_information) __attribute__((always_inline)) {
#pragma GCC unroll 8
    for (int i = 0; i < m; ++i) {
      on_gradient(sums.gradient[i], i);
      for (int j = 0; j <= i; ++j) on_information(sums.information[i][j], i, j);
    }
  };
  each([](V& x, int) { x = V{}; }, [](V& x, int, int) { x = V{}; });
  for (const Entry<V>* entry = period.entries; entry < period.entries + period.count; ++entry) {
    const V* z = period.loadings + entry->loadings;
    each([&](V& x, int i) { x += entry->score * z[i]; },
         [&](V& x, int i, int j) { x += entry->curvature * z[i] * z[j]; });
  }
  V trace = filled<V>(1e-300);
  for (int i = 0; i < m; ++i) trace += sums.information[i][i];
  const V scale = inverse_sqrt(trace), square = scale * scale;
  each([&](V& x, int) { x *= scale; }, [&](V& x, int, int) { x *= square; });
  return scale;
}

// copy(a number of the sums, its place in a memo)
template <class V, int M, class T, class Copy>
KERNEL_INLINE void pair_up(int m, Sums<V, M>& sums, T* memo, Copy copy) {
#pragma GCC unroll 8
  for (int i = 0; i < m; ++i) {
    copy(sums.gradient[i], *memo++);
    for (int j = 0; j <= i; ++j) copy(sums.information[i][j], *memo++);
  }
}

template <class V, int M>
void forward(int size, const ShiftRules* rules, const Period<V>& period, V* basis, V* memo,
             V* score) {
  const int m = M ? M : size;
  Sums<V, M> sums;
  memo[kScale] = add_up(m, period, sums);
  int level = 0;
  if (rules && m >= kFewestForShifts) {
    level = rules->level_for(Shifted<V, M>(m, sums.information, V{}).inverse_trace());
  }
  memo[kLevel] = filled<V>(double(level));
  if (level) {
    root_by_shifts(m, (*rules)[level], sums, score);
    pair_up(m, sums, memo + kRest, [](V x, V& kept) { kept = x; });
  } else {
    root_by_eigenvalues(m, sums, rules ? rules->tolerance : 1e-13, basis, {memo + kRest, m}, score);
  }
}

template <class V, int M>
void backward(int size, const ShiftRules* rules, const Period<V>& period, const V* memo,
              const V* score_bar, Entry<V>* entries_bar, V* loadings_bar) {
  const int m = M ? M : size;
  Sums<V, M> bar;
  if (const int level = int(lane(memo[kLevel], 0))) {
    Sums<V, M> sums;
    pair_up(m, sums, memo + kRest, [](V& x, V kept) { x = kept; });
    reverse_by_shifts(m, (*rules)[level], sums, score_bar, bar);
  } else {
    reverse_by_eigenvalues(m, {memo + kRest, m}, score_bar, bar);
  }
  const V scale = memo[kScale], square = scale * scale;
  for (int e = 0; e < period.count; ++e) {
    const Entry<V>& entry = period.entries[e];
    const V* z = period.loadings + entry.loadings;
    Vector<V, M> image;
#pragma GCC unroll 8
    for (int i = 0; i < m; ++i) {
      image[i] = V{};
      for (int j = 0; j < m; ++j) image[i] += lower(bar.information, i, j) * z[j];
    }
    entries_bar[e].score = scale * dot(m, z, bar.gradient);
    entries_bar[e].curvature = 0.5 * square * dot(m, z, image);
    if (!loadings_bar) continue;
    V* z_bar = loadings_bar + entry.loadings;
    const V score = scale * entry.score, curvature = square * entry.curvature;
    for (int i = 0; i < m; ++i) z_bar[i] += score * bar.gradient[i] + curvature * image[i];
  }
}

template <class V, int... M>
auto passes(int factors, std::integer_sequence<int, M...>) {
  const std::pair<decltype(&forward<V, 0>), decltype(&backward<V, 0>)> all[] = {
      {&forward<V, M>, &backward<V, M>}...};
  return all[factors <= kLargestUnrolled ? factors : 0];
}

}  // namespace

template <class V>
ScaledScore<V>::ScaledScore(int factors, const ShiftRules* rules)
    : m_(factors), rules_(rules), basis_(factors * factors) {
  if (factors > kMaxFactors) throw std::invalid_argument("too many factors");
  const auto chosen = passes<V>(factors, std::make_integer_sequence<int, kLargestUnrolled + 1>{});
  forward_ = chosen.first;
  reverse_ = chosen.second;
  restart();
}

template class ScaledScore<double>;
template class ScaledScore<Lanes>;

}  // namespace kernel

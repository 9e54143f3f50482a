#include "score_driven/scaled_score.hpp"

#include <stdexcept>
#include <utility>

#include "score_driven/jacobi.hpp"

namespace kernel {
namespace {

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
  if (const V* own = period.summed) {
    each([&](V& x, int i) { x = own[i]; },
         [&](V& x, int i, int j) { x = own[m + i * (i + 1) / 2 + j]; });
  } else {
    each([](V& x, int) { x = V{}; }, [](V& x, int, int) { x = V{}; });
  }
  // In two passes, since all the sums at once would not fit the registers.
  const Entry<V>*first = period.entries, *end = first + period.count;
  for (const Entry<V>* entry = first; entry < end; ++entry) {
    const V* z = period.loadings + entry->loadings;
    each([](V&, int) {}, [&](V& x, int i, int j) { x += entry->curvature * z[i] * z[j]; });
  }
  for (const Entry<V>* entry = first; entry < end; ++entry) {
    const V* z = period.loadings + entry->loadings;
    each([&](V& x, int i) { x += entry->score * z[i]; }, [](V&, int, int) {});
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
    if constexpr (width_of<V> == 1) pair_up(m, sums, memo + kRest, [](V x, V& kept) { kept = x; });
  } else {
    root_by_eigenvalues(m, sums, rules ? rules->tolerance : 1e-13, basis, {memo + kRest, m}, score);
  }
}

// The reverse of `add_up`.
template <class V, int M>
KERNEL_INLINE void spread_back(int m, const Period<V>& period, V scale, const Sums<V, M>& bar,
                               Entry<V>* entries_bar, V* loadings_bar, V* summed_bar) {
  const V square = scale * scale;
  for (int i = 0, k = m; period.summed && i < m; ++i) {
    summed_bar[i] = scale * bar.gradient[i];
    for (int j = 0; j <= i; ++j) summed_bar[k++] = square * bar.information[i][j];
  }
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

template <class V, int M>
void backward(int size, const ShiftRules* rules, const Period<V>& period, const V* memo,
              const V* score_bar, Entry<V>* entries_bar, V* loadings_bar, V* summed_bar) {
  const int m = M ? M : size;
  Sums<V, M> bar;
  // Lanes have rules only on simulated paths, which are never reversed.
  if (const int level = width_of<V> == 1 ? int(lane(memo[kLevel], 0)) : 0) {
    if constexpr (width_of<V> == 1) {
      Sums<V, M> sums;
      pair_up(m, sums, memo + kRest, [](V& x, V kept) { x = kept; });
      reverse_by_shifts(m, (*rules)[level], sums, score_bar, bar);
    }
  } else {
    reverse_by_eigenvalues(m, {memo + kRest, m}, score_bar, bar);
  }
  spread_back(m, period, memo[kScale], bar, entries_bar, loadings_bar, summed_bar);
}

// The sums are scaled for the root, so the other scalings take 1/√trace once more, or once less.
template <class V, Scaling S>
void forward_as(int m, const ShiftRules*, const Period<V>& period, V* basis, V* memo, V* score) {
  Sums<V, 0> sums;
  const V scale = memo[kScale] = add_up(m, period, sums);
  if constexpr (S == Scaling::inverse) {
    root_by_eigenvalues<V, 0, true>(m, sums, 1e-13, basis, {memo + kRest, m}, score);
  }
  for (int i = 0; i < m; ++i) {
    score[i] = S == Scaling::inverse ? score[i] * scale : sums.gradient[i] / scale;
  }
}

template <class V, Scaling S>
void backward_as(int m, const ShiftRules*, const Period<V>& period, const V* memo,
                 const V* score_bar, Entry<V>* entries_bar, V* loadings_bar, V* summed_bar) {
  Sums<V, 0> bar;
  Vector<V, 0> scaled_bar;
  for (int i = 0; i < m; ++i) {
    scaled_bar[i] = score_bar[i] * memo[kScale];
    bar.gradient[i] = score_bar[i] / memo[kScale];
    for (int j = 0; j <= i; ++j) bar.information[i][j] = V{};
  }
  if constexpr (S == Scaling::inverse) {
    reverse_by_eigenvalues<V, 0, true>(m, {memo + kRest, m}, scaled_bar, bar);
  }
  spread_back(m, period, memo[kScale], bar, entries_bar, loadings_bar, summed_bar);
}

template <class V, int... M>
auto passes(int factors, std::integer_sequence<int, M...>) {
  const std::pair<decltype(&forward<V, 0>), decltype(&backward<V, 0>)> all[] = {
      {&forward<V, M>, &backward<V, M>}...};
  return all[factors <= kLargestUnrolled ? factors : 0];
}

}  // namespace

Scaling scaling_named(const std::string& name) {
  if (name == "inverse_root") return Scaling::inverse_root;
  if (name == "inverse") return Scaling::inverse;
  if (name == "identity") return Scaling::identity;
  throw std::invalid_argument("there is no scaling called " + name);
}

template <class V>
ScaledScore<V>::ScaledScore(int factors, Scaling scaling, const ShiftRules* rules)
    : m_(factors), rules_(rules), basis_(factors * factors) {
  if (factors > kMaxFactors) throw std::invalid_argument("too many factors");
  const auto chosen = passes<V>(factors, std::make_integer_sequence<int, kLargestUnrolled + 1>{});
  forward_ = chosen.first;
  reverse_ = chosen.second;
  if (scaling == Scaling::inverse) {
    forward_ = &forward_as<V, Scaling::inverse>, reverse_ = &backward_as<V, Scaling::inverse>;
  } else if (scaling == Scaling::identity) {
    forward_ = &forward_as<V, Scaling::identity>, reverse_ = &backward_as<V, Scaling::identity>;
  }
  restart();
}

template class ScaledScore<double>;
template class ScaledScore<Lanes>;

}  // namespace kernel

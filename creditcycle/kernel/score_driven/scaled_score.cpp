#include "score_driven/scaled_score.hpp"

#include <stdexcept>
#include <utility>

#include "score_driven/jacobi.hpp"

namespace kernel {
namespace {

constexpr double kZeroEigenvalue = 1e-10;  // of the largest
constexpr int kLargestUnrolled = 7;

template <class V>
KERNEL_INLINE V dot(int m, const V* x, const V* y) {
  V total{};
  for (int k = 0; k < m; ++k) total += x[k] * y[k];
  return total;
}

template <class V, int M>
void forward(int size, double tolerance, const typename ScaledScore<V>::Period& period,
             const V* guess, Spectrum<V> out, V* score) {
  const int m = M ? M : size;
  Square<V, M> information, basis, rotated;
  V gradient[M ? M : kMaxFactors];
  for (int i = 0; i < m; ++i) {
    gradient[i] = V{};
    for (int j = 0; j <= i; ++j) information[i][j] = V{};
  }
  for (const Entry<V>* entry = period.entries; entry < period.entries + period.count; ++entry) {
    const V* z = period.loadings + entry->loadings;
    for (int i = 0; i < m; ++i) {
      gradient[i] += entry->score * z[i];
      const V weighted = entry->curvature * z[i];
      for (int j = 0; j <= i; ++j) information[i][j] += weighted * z[j];
    }
  }

  V trace = filled<V>(1e-300);
  for (int i = 0; i < m; ++i) trace += information[i][i];
  const V unit = 1.0 / trace;
  for (int i = 0; i < m; ++i) {
    V image[M ? M : kMaxFactors];
    for (int j = 0; j < m; ++j) basis[i][j] = guess[i * m + j];
    for (int j = 0; j < m; ++j) {
      image[j] = V{};
      for (int k = 0; k < m; ++k) image[j] += lower(information, j, k) * basis[i][k];
    }
    for (int j = 0; j <= i; ++j) rotated[i][j] = unit * dot(m, image, basis[j]);
  }
  diagonalise<V, M>(m, rotated, basis, tolerance);

  V largest{};
  for (int i = 0; i < m; ++i) largest = max(largest, rotated[i][i]);
  for (int j = 0; j < m; ++j) score[j] = V{};
  for (int i = 0; i < m; ++i) {
    const V eigenvalue = rotated[i][i] * trace, along = dot(m, basis[i], gradient);
    const V inverse_root = inverse_sqrt(max(eigenvalue, 1e-300));
    const V kept = rotated[i][i] > kZeroEigenvalue * largest ? inverse_root : V{};
    out.eigenvalues[i] = eigenvalue;
    out.inverse_roots[i] = kept;
    out.gradient[i] = along;
    for (int j = 0; j < m; ++j) {
      score[j] += kept * along * basis[i][j];
      out.basis[i * m + j] = basis[i][j];
    }
  }
}

// In the eigenbasis, the derivative of a function of a matrix multiplies entry (i, j) by the
// function's divided difference. For λ^(−1/2) that is −1/(rᵢ rⱼ (rᵢ + rⱼ)) with r = √λ, which needs
// no gap between eigenvalues. Between a kept and a dropped one it is how the null space moves.
template <class V>
KERNEL_INLINE V divided_difference(const Spectrum<V>& s, int i, int j) {
  const V a = s.inverse_roots[i], b = s.inverse_roots[j], both = a * b;
  const V gap = max(abs(s.eigenvalues[i] - s.eigenvalues[j]), 1e-300);
  return (both > 0.0 ? -both * both : a + b) / (both > 0.0 ? a + b : gap);
}

template <class V, int M>
void backward(int size, const typename ScaledScore<V>::Period& period, Spectrum<V> spectrum,
              const V* score_bar, Entry<V>* entries_bar, V* loadings_bar) {
  const int m = M ? M : size;
  const V* basis = spectrum.basis;
  Square<V, M> rotated_bar, half, information_bar;  // each twice the derivative, symmetric
  V along[M ? M : kMaxFactors], gradient_bar[M ? M : kMaxFactors];
  for (int i = 0; i < m; ++i) along[i] = dot(m, basis + i * m, score_bar);
  for (int i = 0; i < m; ++i) {
    for (int j = 0; j <= i; ++j) {
      rotated_bar[i][j] = divided_difference(spectrum, i, j) *
                          (along[i] * spectrum.gradient[j] + along[j] * spectrum.gradient[i]);
    }
  }
  for (int j = 0; j < m; ++j) {
    gradient_bar[j] = V{};
    for (int i = 0; i < m; ++i) {
      gradient_bar[j] += along[i] * spectrum.inverse_roots[i] * basis[i * m + j];
      half[j][i] = V{};
      for (int k = 0; k < m; ++k) half[j][i] += lower(rotated_bar, i, k) * basis[k * m + j];
    }
    for (int l = 0; l <= j; ++l) {
      information_bar[j][l] = V{};
      for (int i = 0; i < m; ++i) information_bar[j][l] += half[j][i] * basis[i * m + l];
    }
  }
  for (int e = 0; e < period.count; ++e) {
    const Entry<V>& entry = period.entries[e];
    const V* z = period.loadings + entry.loadings;
    V image[M ? M : kMaxFactors];
    for (int i = 0; i < m; ++i) {
      image[i] = V{};
      for (int j = 0; j < m; ++j) image[i] += lower(information_bar, i, j) * z[j];
    }
    entries_bar[e].score = dot(m, z, gradient_bar);
    entries_bar[e].curvature = 0.5 * dot(m, z, image);
    if (!loadings_bar) continue;
    V* z_bar = loadings_bar + entry.loadings;
    for (int i = 0; i < m; ++i)
      z_bar[i] += entry.score * gradient_bar[i] + entry.curvature * image[i];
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
ScaledScore<V>::ScaledScore(int factors, double tolerance) : m_(factors), tolerance_(tolerance) {
  if (factors > kMaxFactors) throw std::invalid_argument("too many factors");
  const auto chosen = passes<V>(factors, std::make_integer_sequence<int, kLargestUnrolled + 1>{});
  forward_ = chosen.first;
  reverse_ = chosen.second;
}

template class ScaledScore<double>;
template class ScaledScore<Lanes>;

}  // namespace kernel

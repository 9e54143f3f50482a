// The moments around the mode, and from them the gradient of Laplace's likelihood.
#pragma once

#include "state_space/hierarchical/mode.hpp"

namespace kernel::hierarchical {

template <class V>
class Moments {
 public:
  explicit Moments(const Mode<V>& mode)
      : covariance(mode.layout.series, mode.layout.factors, mode.periods),
        skew(mode.zeros()),
        mode_(mode),
        layout_(mode.layout),
        variances_(mode.sites()) {
    mode.factorisation->invert(covariance);
    std::vector<V> unused;
    for (int s = 0; s < mode.sites(); ++s) {
      const Site& site = layout_.sites[s];
      const Block& block = layout_.blocks[site.block];
      const Expansion<V>& at = mode.expansions[s];
      for (int k = 0; k < layout_.factors; ++k) variances_[s] += at.z[k] * with_series(s, k);
      if (site.series >= 0) variances_[s] += at.scale() * with_series(s, site.series);
      V bend{};  // the slope of the curvature
      unused.resize(block.shapes());
      mode.each_row(s, at.shift, [&](auto family, int row, V signal, const V* ready) {
        bend += family.template reverse<Curvature::observed>(signal, ready, block.shapes(),
                                                             block.data(row),
                                                             Terms<V>{{}, {}, mode.seen(site)},
                                                             unused.data());
      });
      mode.spread(s, -0.5 * shift_variance(s) * bend, skew);
    }
    mode.solve(skew);
  }

  // Adds the derivatives of `Mode::log_likelihood`, where every lane sees all the data.
  void gradient(V* values_bar) const {
    const int m = layout_.factors, periods = mode_.periods;
    const std::vector<V>& series = mode_.latent.series;
    std::vector<std::vector<V>> shapes_bar, z_bar;
    for (const Block& block : layout_.blocks) {
      shapes_bar.emplace_back(block.groups() * block.shapes());
      z_bar.emplace_back(block.loadings.rows());
    }
    std::vector<V> means_bar(std::size_t(m) * periods);
    for (int s = 0; s < mode_.sites(); ++s) {
      const Site& site = layout_.sites[s];
      const Expansion<V>& at = mode_.expansions[s];
      const V shift_bar = reverse_rows(s, shapes_bar[site.block].data(), values_bar);
      // A loading moves the shift, the mode and the determinant.
      const auto loading_bar = [&](int j) {
        const int i = j * periods + site.period;
        return shift_bar * series[i] + at.score * skew.series[i] -
               at.weight * at.damping * with_series(s, j);
      };
      for (int k = 0; k < m; ++k) {
        const int i = k * periods + site.period;
        z_bar[site.block][site.pattern * m + k] +=
            loading_bar(k) + shift_bar * mode_.factor_means.means[i];
        means_bar[i] += shift_bar * at.z[k];
      }
      if (site.series >= 0) values_bar[site.scale] += loading_bar(site.series);
      if (site.noise >= 0) {
        const V kept = at.weight * at.damping;
        values_bar[site.noise] += shift_bar * mode_.latent.noise[s] + at.score * skew.noise[s] -
                                  kept * at.noise() * (1.0 - kept * variances_[s]);
      }
    }
    for (std::size_t b = 0; b < z_bar.size(); ++b) {
      const Block& block = layout_.blocks[b];
      block.scatter_shapes(shapes_bar[b].data(), values_bar);
      for (std::size_t k = 0; k < z_bar[b].size(); ++k) {
        block.loadings.scatter(k, z_bar[b][k], values_bar);
      }
    }
    mode_.factor_means.reverse(means_bar.data(), values_bar);
    reverse_dynamics(values_bar);
  }

  Entries<V> covariance;
  // From the mode to the mean, to first order. It is also how the determinant pulls on the mode.
  Latent<V> skew;

 private:
  // The covariance of a series with the part of a site's shift that the series make.
  V with_series(int s, int j) const {
    const Site& site = layout_.sites[s];
    const auto between = [&](int other) {
      return other == j ? covariance.own[j][site.period][site.period]
                        : covariance.with_factors(std::max(j, other), site.period)[std::min(j, other)];
    };
    V total = site.series >= 0 ? mode_.expansions[s].scale() * between(site.series) : V{};
    for (int k = 0; k < layout_.factors; ++k) total += mode_.expansions[s].z[k] * between(k);
    return total;
  }

  V shift_variance(int s) const {
    const Expansion<V>& at = mode_.expansions[s];
    return at.damping * (at.damping * variances_[s] + at.noise() * at.noise());
  }

  V reverse_rows(int s, V* shapes_bar, V* values_bar) const {
    const Block& block = layout_.blocks[layout_.sites[s].block];
    const Expansion<V>& at = mode_.expansions[s];
    const Terms<V> bar{filled<V>(1.0), mode_.along(s, skew.series) + at.noise() * skew.noise[s],
                       -0.5 * shift_variance(s)};
    V shift_bar{};
    mode_.each_row(s, at.shift, [&](auto family, int row, V signal, const V* ready) {
      const int n = block.shapes();
      const V signal_bar = family.template reverse<Curvature::observed>(
          signal, ready, n, block.data(row), bar, shapes_bar + block.group(row) * n);
      block.offsets.scatter(row, signal_bar, values_bar);
      shift_bar += signal_bar;
    });
    return shift_bar;
  }

  void reverse_dynamics(V* values_bar) const {
    const int periods = mode_.periods;
    Band<V> bar(periods, 2);
    for (int j = 0; j < layout_.series; ++j) {
      for (int t = 0; t < periods; ++t) {
        for (int s = bar.first(t); s <= t; ++s) {
          bar[t][s] = (s == t ? -0.5 : -1.0) * covariance.own[j][t][s];
        }
      }
      mode_.dynamics[j].reverse(&mode_.latent.series[j * periods], &skew.series[j * periods], bar,
                                periods, values_bar);
    }
  }

  const Mode<V>& mode_;
  const Layout& layout_;
  std::vector<V> variances_;  // (sites,) of the part of the shift that the series make
};

}  // namespace kernel::hierarchical

// The mode of the factors, the deviations and the sites' noise given the data, and Laplace's
// likelihood there. Each site's noise is eliminated by hand, so it adds nothing to the matrix.
#pragma once

#include <memory>
#include <utility>

#include "state_space/dynamics.hpp"
#include "state_space/hierarchical/by_cell.hpp"
#include "state_space/hierarchical/by_period.hpp"
#include "state_space/hierarchical/factor_means.hpp"

namespace kernel::hierarchical {

template <class V>
struct Latent {
  std::vector<V> series;  // (series, periods); a factor is here without its mean
  std::vector<V> noise;   // (sites,)
};

// A site's loadings, and two derivatives of its log-likelihood in its shift.
template <class V>
struct Expansion {
  const V& scale() const { return *sizes[0]; }
  const V& noise() const { return *sizes[1]; }

  const V *z, *sizes[2];
  V centre;  // what the factors' means add to the shift
  V shift, score, curvature;
  V weight;   // the curvature that was factored
  V damping;  // 1 / (1 + noise²·weight): the share of that weight that reaches the series
};

template <class V>
class Mode {
 public:
  // Each lane sees the data up to its period in `until`. The search begins from the parabolas at
  // `signals` (sites,), those of the sites' first rows, which hardly move with the parameters. It
  // ends when a Newton step promises to gain less than half the `tolerance`.
  Mode(const Layout& layout, int periods, const V* values, V until, const V* signals,
       double tolerance)
      : layout(layout),
        periods(periods),
        factor_means(layout, periods, values),
        until_(until),
        precision_(layout.series, layout.factors, periods) {
    for (int j = 0; j < layout.series; ++j) {
      dynamics.emplace_back(layout.lags_of(j), 1, values);
      // The cells of a block share their autoregression.
      if (j == 0 || !std::equal(layout.lags_of(j - 1), layout.lags_of(j), layout.lags_of(j))) {
        dynamics[j].add_precision(priors_.emplace_back(periods, 2), 0, periods);
      }
      prior_of_.push_back(priors_.size() - 1);
    }
    read_values(values);
    if (layout.by_period) {
      factorisation = std::make_unique<ByPeriod<V>>(layout, periods);
    } else if (layout.longest_lag(layout.factors) > 1) {
      factorisation = std::make_unique<ByCell<V, 2>>(layout, periods);
    } else {
      factorisation = std::make_unique<ByCell<V, 1>>(layout, periods);
    }
    slope_ = zeros();
    find(signals, tolerance);
  }

  // −∞ where no mode was found.
  V log_likelihood() const {
    V total = height_ - 0.5 * factorisation->log_determinant();
    for (const auto& own : dynamics) total += own.constant(periods);
    for (const Expansion<V>& at : expansions) total += 0.5 * log(at.damping);
    return failed_ > 0.0 ? filled<V>(-HUGE_VAL) : total;
  }

  int sites() const { return int(expansions.size()); }
  V signal(int s) const { return first_offset(s) + expansions[s].shift; }
  V seen(const Site& site) const { return until_ >= double(site.period) ? filled<V>(1.0) : V{}; }
  Latent<V> zeros() const {
    return {std::vector<V>(std::size_t(layout.series) * periods), std::vector<V>(sites())};
  }

  // visit(place, loading) for each series that reaches a site.
  template <class Visit>
  KERNEL_INLINE void each_series(int s, Visit visit) const {
    const Site& site = layout.sites[s];
    for (int k = 0; k < layout.factors; ++k) visit(k * periods + site.period, expansions[s].z[k]);
    if (site.series >= 0) visit(site.series * periods + site.period, expansions[s].scale());
  }

  KERNEL_INLINE V along(int s, const std::vector<V>& series) const {
    V total{};
    each_series(s, [&](int i, V loading) { total += loading * series[i]; });
    return total;
  }

  // x += the derivative of weight × the site's shift.
  KERNEL_INLINE void spread(int s, V weight, Latent<V>& x) const {
    each_series(s, [&](int i, V loading) { x.series[i] += weight * loading; });
    x.noise[s] += weight * expansions[s].noise();
  }

  // By minus the Hessian, as last factored.
  void solve(Latent<V>& x) const {
    for (int s = 0; s < sites(); ++s) {
      const Expansion<V>& at = expansions[s];
      const V through = at.weight * at.noise() * at.damping * x.noise[s];
      each_series(s, [&](int i, V loading) { x.series[i] -= through * loading; });
    }
    factorisation->solve(x.series);
    for (int s = 0; s < sites(); ++s) {
      const Expansion<V>& at = expansions[s];
      x.noise[s] = at.damping * (x.noise[s] - at.noise() * at.weight * along(s, x.series));
    }
  }

  // visit(family, row, signal, ready) for each of a site's rows.
  template <class Visit>
  KERNEL_INLINE void each_row(int s, V shift, Visit visit) const {
    const Site& site = layout.sites[s];
    const Block& block = layout.blocks[site.block];
    std::visit(
        [&](auto family) {
          for (int k = site.first; k < site.end; ++k) {
            const int row = layout.rows.data()[k];
            visit(family, row, offsets_[k] + shift, ready_[site.block].of(block.group(row)));
          }
        },
        block.density);
  }

  const Layout& layout;
  const int periods;
  FactorMeans<V> factor_means;
  std::vector<Autoregressions<V>> dynamics;
  std::vector<Expansion<V>> expansions;  // of the sites within the periods
  std::unique_ptr<Factorisation<V>> factorisation;
  Latent<V> latent;

 private:
  static constexpr int kMostSteps = 200, kMostHalvings = 60;
  static constexpr double kFirstShrinkage = 0.01;  // a guess, which only affects the speed
  static constexpr double kNear = 1;               // in the signal
  static constexpr double kSafe = 1e-4;  // rounding could hide a smaller gain, so it is not tested

  V first_offset(int s) const { return offsets_[layout.sites[s].first]; }

  void read_values(const V* values) {
    for (const Block& block : layout.blocks) {
      ready_.push_back(block.prepare(values));
      std::vector<V>& z = loadings_.emplace_back(block.loadings.rows());
      for (std::size_t k = 0; k < z.size(); ++k) z[k] = block.loadings.dot(k, values);
    }
    sizes_.resize(1);
    sizes_.insert(sizes_.end(), values, values + layout.last_size + 1);
    offsets_.resize(layout.rows.size());
    expansions.reserve(layout.sites.size());
    for (const Site& site : layout.sites) {
      if (site.period >= periods) break;
      for (int k = site.first; k < site.end; ++k) {
        offsets_[k] = layout.blocks[site.block].offsets.dot(layout.rows.data()[k], values);
      }
      Expansion<V>& at = expansions.emplace_back();
      at.z = loadings_[site.block].data() + site.pattern * layout.factors;
      at.sizes[0] = &sizes_[site.scale + 1], at.sizes[1] = &sizes_[site.noise + 1];
      for (int k = 0; k < layout.factors; ++k) {
        at.centre += at.z[k] * factor_means.means[k * periods + site.period];
      }
    }
  }

  // Newton's method. A factorisation serves for as long as its steps shrink quickly.
  void find(const V* signals, double tolerance) {
    for (int s = 0; s < sites(); ++s) {
      expand_site(s, signals[s] - first_offset(s));
      const Expansion<V>& at = expansions[s];
      spread(s, at.score + max(at.curvature, 0.0) * (at.shift - at.centre), slope_);
    }
    factor(filled<V>(1.0));
    solve(latent = slope_);
    expand();
    Latent<V> step;
    V farthest{};
    for (int s = 0; s < sites(); ++s) farthest = max(abs(signal(s) - signals[s]), farthest);
    // So far from where they were taken, the parabolas may have misled: the step is tested.
    if (const V tested = farthest > kNear ? filled<V>(1.0) : V{}; any_above(tested, V{})) {
      step = std::exchange(latent, zeros());
      expand();
      take(step, V{}, tested);
    }

    V before{};
    bool fresh = false;
    for (int count = 0; count < kMostSteps; ++count) {
      if (fresh && any_above(failed_ = factor(V{}), V{})) factor(failed_);
      step = slope_;
      solve(step);
      const V promise = dot(step.series, slope_.series) + dot(step.noise, slope_.noise);
      take(step, promise, promise > kSafe ? filled<V>(1.0) : V{});
      if (fresh && !any_above(promise, filled<V>(tolerance))) {
        failed_ = promise <= tolerance ? failed_ : filled<V>(1.0);  // it is NaN
        return;
      }
      // The last factorisation must be at the mode, so one is due when the next step will be nothing.
      const V next = count == 0         ? kFirstShrinkage * promise
                     : promise < before ? promise * promise / before
                                        : promise;
      const bool slow = count > 0 && any_above(promise, max(0.1 * before, tolerance));
      fresh = slow || !any_above(next, filled<V>(tolerance));
      before = promise;
    }
    failed_ = before <= tolerance ? factor(V{}) : filled<V>(1.0);
  }

  // Halves the step in the `tested` lanes until it gains a part of its promise.
  void take(const Latent<V>& step, V promise, V tested) {
    const V height = height_;
    V length = filled<V>(1.0), move = length;
    for (int halvings = 0; halvings <= kMostHalvings; ++halvings) {
      for (std::size_t i = 0; i < step.series.size(); ++i) latent.series[i] += move * step.series[i];
      for (std::size_t s = 0; s < step.noise.size(); ++s) latent.noise[s] += move * step.noise[s];
      expand();
      const V refused = height_ - height >= 0.1 * length * promise ? V{} : tested * length;
      if (!any_above(refused, V{})) return;
      move = -0.5 * refused, length += move;
    }
  }

  // In the `cautious` lanes, sites that bend upwards are left out.
  V factor(V cautious) {
    for (int j = 0; j < layout.series; ++j) precision_.own[j] = priors_[prior_of_[j]];
    std::fill(precision_.cross.begin(), precision_.cross.end(), V{});
    V failed{};
    for (int s = 0; s < sites(); ++s) {
      const int t = layout.sites[s].period, own = layout.sites[s].series;
      Expansion<V>& at = expansions[s];
      at.weight = cautious > 0.0 ? max(at.curvature, 0.0) : at.curvature;
      at.damping = 1.0 / (1.0 + at.noise() * at.noise() * at.weight);
      failed = at.damping > 0.0 ? failed : filled<V>(1.0);
      const auto add = [&](int j, V loading) {
        const V scaled = at.weight * at.damping * loading;
        precision_.own[j][t][t] += scaled * loading;
        for (int k = 0; k < std::min(j, layout.factors); ++k) {
          precision_.with_factors(j, t)[k] += scaled * at.z[k];
        }
      };
      for (int k = 0; k < layout.factors; ++k) add(k, at.z[k]);
      if (own >= 0) add(own, at.scale());
    }
    return max(failed, factorisation->factor(precision_));
  }

  void expand() {
    std::fill(slope_.series.begin(), slope_.series.end(), V{});
    height_ = V{};
    for (int j = 0; j < layout.series; ++j) {
      const int first = j * periods;
      height_ += dynamics[j].exponent(&latent.series[first], periods, &slope_.series[first]);
    }
    for (int s = 0; s < sites(); ++s) {
      const Expansion<V>& at = expansions[s];
      const V noise = latent.noise[s];
      height_ += expand_site(s, at.centre + along(s, latent.series) + at.noise() * noise) -
                 0.5 * noise * noise;
      slope_.noise[s] = -noise;
      spread(s, at.score, slope_);
    }
  }

  // Returns the site's log-likelihood.
  KERNEL_INLINE V expand_site(int s, V shift) {
    const Site& site = layout.sites[s];
    const Block& block = layout.blocks[site.block];
    Terms<V> sums{};
    each_row(s, shift, [&](auto family, int row, V signal, const V* ready) {
      const Terms<V> own = family.template terms<Curvature::observed>(signal, ready, block.shapes(),
                                                                      block.data(row));
      sums.log_density += own.log_density, sums.score += own.score;
      sums.curvature += own.curvature;
    });
    Expansion<V>& at = expansions[s];
    const V counts = seen(site);
    at.shift = shift, at.score = counts * sums.score, at.curvature = counts * sums.curvature;
    return counts * sums.log_density;
  }

  static V dot(const std::vector<V>& a, const std::vector<V>& b) {
    V total{};
    for (std::size_t i = 0; i < a.size(); ++i) total += a[i] * b[i];
    return total;
  }

  V until_;
  std::vector<Band<V>> priors_;
  std::vector<std::size_t> prior_of_;  // (series,)
  Entries<V> precision_;
  std::vector<Prepared<V>> ready_;
  std::vector<std::vector<V>> loadings_;  // by block, (patterns, factors)
  std::vector<V> sizes_;                  // 0, and then the values
  std::vector<V> offsets_;                // like `Layout::rows`
  Latent<V> slope_;
  V height_{}, failed_{};
};

}  // namespace kernel::hierarchical

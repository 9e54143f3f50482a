// The mode of the factors given the data, Laplace's likelihood there, and its reverse pass.
#pragma once

#include "state_space/dynamics.hpp"
#include "state_space/gaussian_part.hpp"
#include "state_space/sites.hpp"

namespace kernel {

template <class V>
class Laplace {
 public:
  // A site's log-likelihood at the mode, and its first three derivatives in the shift z'f.
  struct Expansion {
    V shift, log_density, score, curvature, bend;  // bend is the slope of the curvature
  };

  // The derivatives of what importance sampling adds to the likelihood. Laplace's has none.
  struct Seeds {
    std::vector<Expansion> sites;    // in each field but `bend`
    std::vector<V> added_curvature;  // what the importance density's precision has beyond ours
  };

  // The search begins at `path` (periods × factors). The `sites` leave out the Gaussian blocks.
  Laplace(const Sites& sites, const Array<int>& lags, const V* values, std::vector<V> path)
      : signals(sites, values),
        dynamics(lags, values),
        mode(std::move(path)),
        expansions(sites.size()),
        precision(int(mode.size()), band_width(lags)),
        sites_(sites),
        gaussians_(sites.blocks, sites.m, values, mode),
        steady_(precision.size(), precision.width()),
        slope_(mode.size()) {
    std::size_t most = 0;
    for (const Block& block : sites.blocks) {
      ready_.push_back(block.prepare(values));
      most = std::max<std::size_t>(most, block.shapes());
    }
    unused_.resize(most);
    expand();
    dynamics.add_precision(steady_, 0, sites.periods());
    gaussians_.add_precision(steady_);
    find_mode();
  }

  // log p(data, mode), less the powers of 2π; −∞ where no mode was found.
  V joint() const {
    return failed_ > 0.0 ? filled<V>(-HUGE_VAL) : height_ + dynamics.constant(sites_.periods());
  }

  // Factors the precision that has the curvature weight(s) at each site. Returns 1 where it fails.
  template <class Weight>
  V factor(Cholesky<V>& matrix, Weight weight) const {
    static_cast<Band<V>&>(matrix) = steady_;
    for (int s = 0; s < sites_.size(); ++s) signals.add_outer(sites_.all[s], weight(s), matrix);
    return matrix.factor(0, matrix.size());
  }

  // Adds the derivatives of `joint`, and of a term that has the derivatives `precision_bar` in
  // the precision, `z_bar` in the loadings and `seeds` (if any) in the expansions.
  void reverse(const Band<V>& precision_bar, std::vector<V> z_bar, const Seeds* seeds,
               V* values_bar) const {
    std::vector<Expansion> bars = seeds ? seeds->sites : std::vector<Expansion>(sites_.size());
    std::vector<V> pull(mode.size());
    for (int s = 0; s < sites_.size(); ++s) {
      const Site& site = sites_.all[s];
      const Expansion& at = expansions[s];
      Expansion& bar = bars[s];
      const V weight = seeds ? at.curvature + seeds->added_curvature[s] : at.curvature;
      sites_.each(site, [&](int k, int factor) {
        const int i = site.period * sites_.m + factor;
        const V both =
            signals.times(site, precision_bar, factor) + precision_bar[i][i] * signals.z[k];
        z_bar[k] += weight * both;
        bar.curvature += 0.5 * both * signals.z[k];
      });
      signals.spread(site,
                     bar.shift + bar.log_density * at.score - bar.score * at.curvature +
                         bar.curvature * at.bend,
                     pull.data());
    }
    // The mode moves with the parameters so that the slope there stays zero.
    precision.solve(pull);
    gaussians_.reverse(mode.data(), pull.data(), precision_bar, values_bar);
    std::vector<std::vector<V>> shapes_bar;
    for (const Block& block : sites_.blocks)
      shapes_bar.emplace_back(block.groups() * block.shapes());
    for (int s = 0; s < sites_.size(); ++s) {
      const Site& site = sites_.all[s];
      const Terms<V> bar{1.0 + bars[s].log_density,
                         bars[s].score + signals.along(site, pull.data()), bars[s].curvature};
      const V shift_bar = bars[s].shift + reverse_rows(site, expansions[s].shift, bar,
                                                       shapes_bar[site.block].data(), values_bar);
      sites_.each(site, [&](int k, int factor) {
        const int i = site.period * sites_.m + factor;
        z_bar[k] += shift_bar * mode[i] + expansions[s].score * pull[i];
      });
    }
    for (std::size_t b = 0; b < shapes_bar.size(); ++b) {
      sites_.blocks[b].scatter_shapes(shapes_bar[b].data(), values_bar);
    }
    for (std::size_t k = 0; k < z_bar.size(); ++k) {
      const auto& at = sites_.loadings[k];
      sites_.blocks[at.block].loadings.scatter(at.row, z_bar[k], values_bar);
    }
    dynamics.reverse(mode.data(), pull.data(), precision_bar, sites_.periods(), values_bar);
  }

  Signals<V> signals;
  Autoregressions<V> dynamics;
  std::vector<V> mode;
  std::vector<Expansion> expansions;
  Cholesky<V> precision;  // minus the Hessian at the mode

 private:
  static constexpr int kMostSteps = 200, kMostHalvings = 60;
  // A step that promises less than this is taken untested: rounding could hide its gain.
  static constexpr double kSafe = 1e-4;

  // Newton's method with step halving. Where the surface is not concave, as a beta's need not be,
  // sites that bend upwards are left out of the step's Hessian.
  void find_mode() {
    std::vector<V> base, step;
    V before = filled<V>(1.0);
    for (int count = 0;; ++count) {
      failed_ = factor(precision, [&](int s) { return expansions[s].curvature; });
      if (any_above(failed_, V{})) {
        factor(precision, [&](int s) {
          return failed_ > 0.0 ? max(expansions[s].curvature, 0.0) : expansions[s].curvature;
        });
      }
      step = slope_;
      precision.solve(step);
      V promise{};
      for (std::size_t i = 0; i < step.size(); ++i) promise += step[i] * slope_[i];
      // Each step squares the error, so one after a promise of 10⁻¹¹ leaves only rounding.
      const V left = before > 1e-11 ? promise : V{};
      if (!any_above(left, filled<V>(1e-20)) || count == kMostSteps) {
        failed_ = left <= 1e-12 ? failed_ : filled<V>(1.0);
        return;
      }
      base = mode, before = promise;
      const V height = height_;
      V length = filled<V>(1.0);
      for (int halvings = 0;; ++halvings) {
        for (std::size_t i = 0; i < step.size(); ++i) mode[i] = base[i] + length * step[i];
        expand();
        const V gained = height_ - height, tested = promise > kSafe ? length : V{};
        const V refused = gained >= 0.1 * length * promise ? V{} : tested;
        if (!any_above(refused, V{}) || halvings == kMostHalvings) break;
        length -= 0.5 * refused;
      }
    }
  }

  void expand() {
    std::fill(slope_.begin(), slope_.end(), V{});
    height_ = dynamics.exponent(mode.data(), sites_.periods(), slope_.data());
    height_ += gaussians_.log_density(mode.data(), slope_.data());
    for (int s = 0; s < sites_.size(); ++s) {
      const Site& site = sites_.all[s];
      const Block& block = sites_.blocks[site.block];
      Expansion at{signals.along(site, mode.data()), {}, {}, {}, {}};
      std::visit(
          [&](auto kind) {
            for (int row = site.first_row; row < site.end_row; ++row) {
              const V signal = signals.offsets[site.block][row] + at.shift;
              const V* ready = ready_[site.block].of(block.group(row));
              const auto own = kind.template terms<Curvature::observed>(
                  signal, ready, block.shapes(), block.data(row));
              at.log_density += own.log_density, at.score += own.score;
              at.curvature += own.curvature;
              at.bend += kind.template reverse<Curvature::observed>(
                  signal, ready, block.shapes(), block.data(row), Terms<V>{{}, {}, filled<V>(1.0)},
                  unused_.data());
            }
          },
          block.density);
      expansions[s] = at;
      height_ += at.log_density;
      signals.spread(site, at.score, slope_.data());
    }
  }

  V reverse_rows(const Site& site, V shift, const Terms<V>& bar, V* shapes_bar,
                 V* values_bar) const {
    const Block& block = sites_.blocks[site.block];
    V shift_bar{};
    std::visit(
        [&](auto kind) {
          for (int row = site.first_row; row < site.end_row; ++row) {
            const int group = block.group(row), n = block.shapes();
            const V signal_bar = kind.template reverse<Curvature::observed>(
                signals.offsets[site.block][row] + shift, ready_[site.block].of(group), n,
                block.data(row), bar, shapes_bar + group * n);
            block.offsets.scatter(row, signal_bar, values_bar);
            shift_bar += signal_bar;
          }
        },
        block.density);
    return shift_bar;
  }

  const Sites& sites_;
  GaussianPart<V> gaussians_;
  Band<V> steady_;  // the part of the precision that does not depend on the path
  std::vector<Prepared<V>> ready_;
  std::vector<V> slope_, unused_;
  V height_{}, failed_{};
};

}  // namespace kernel

// A site is the rows of one block that share a period and their loadings z. The factors reach it
// through the one number z'f, so the rest of the engine never looks at a row.
#pragma once

#include "sample.hpp"

namespace kernel {

struct Site {
  int block, period;
  int first_row, end_row;
  int first_loading, end_loading;  // among the loadings that are not zero by design
  bool gaussian;
  int number;  // its place among all the sites, were none left out
};

// Laplace's method takes the Gaussian blocks whole, and so needs no sites of theirs.
enum class Gaussians { included, left_out };

// The sites by period, then block, then pattern.
class Sites {
 public:
  struct Loading {
    int factor, block, row;  // the row of the block's `loadings`
  };

  Sites(nb::handle sample, int factors, Gaussians gaussians = Gaussians::included)
      : blocks(blocks_of(sample)), m(factors), gaussians_(gaussians) {
    std::vector<std::vector<int>> patterns;  // where each one's loadings begin, by block
    for (int b = 0; b < int(blocks.size()); ++b) patterns.push_back(add_loadings(b));
    for (int t = 0; t < periods(); ++t) {
      start.push_back(size());
      for (int b = 0; b < int(blocks.size()); ++b) {
        const Block& block = blocks[b];
        if (!has(block)) {
          numbered += block.patterns_in(t);
          continue;
        }
        for (int row = block.start(t), end = row; row < block.start(t + 1); row = end) {
          const int pattern = block.pattern(row);
          while (end < block.start(t + 1) && block.pattern(end) == pattern) ++end;
          all.push_back({b, t, row, end, m ? patterns[b][pattern] : 0,
                         m ? patterns[b][pattern + 1] : 0, block.is_gaussian(), int(numbered++)});
        }
      }
    }
    start.push_back(size());
  }

  int periods() const { return blocks[0].periods(); }
  int size() const { return int(all.size()); }
  bool has(const Block& block) const {
    return gaussians_ == Gaussians::included || !block.is_gaussian();
  }

  // visit(loading, factor) for each of a site's loadings, in the order of the factors.
  template <class Visit>
  KERNEL_INLINE void each(const Site& site, Visit visit) const {
    for (int k = site.first_loading; k < site.end_loading; ++k) visit(k, loadings[k].factor);
  }

  std::vector<Block> blocks;
  int m;
  std::size_t numbered = 0;  // how many sites there are, with any that were left out
  std::vector<Site> all;
  std::vector<int> start;  // (periods + 1,) where each period's sites begin
  std::vector<Loading> loadings;

 private:
  std::vector<int> add_loadings(int b) {
    std::vector<int> begins;
    for (int row = 0; has(blocks[b]) && row < blocks[b].loadings.rows(); ++row) {
      if (row % m == 0) begins.push_back(int(loadings.size()));
      bool used = false;
      blocks[b].loadings.each(row, [&](int, double) { used = true; });
      if (used) loadings.push_back({row % m, b, row});
    }
    begins.push_back(int(loadings.size()));
    return begins;
  }

  Gaussians gaussians_;
};

// The sites' offsets and loadings at some parameter values.
template <class V>
struct Signals {
  Signals(const Sites& all, const V* values) : sites(all), offsets(all.blocks.size()) {
    for (std::size_t b = 0; b < offsets.size(); ++b) {
      const Block& block = sites.blocks[b];
      if (!sites.has(block)) continue;
      offsets[b].reserve(block.rows());
      for (int row = 0; row < block.rows(); ++row) {
        offsets[b].push_back(block.offsets.dot(row, values));
      }
    }
    for (const auto& at : sites.loadings) {
      z.push_back(sites.blocks[at.block].loadings.dot(at.row, values));
    }
  }

  // z'f, where `path` holds every period's factors.
  template <class X>
  KERNEL_INLINE X along(const Site& site, const X* path) const {
    const X* own = path + site.period * sites.m;
    X total{};
    sites.each(site, [&](int k, int factor) { total += z[k] * own[factor]; });
    return total;
  }

  // path += weight·z
  template <class X>
  KERNEL_INLINE void spread(const Site& site, X weight, X* path) const {
    X* own = path + site.period * sites.m;
    sites.each(site, [&](int k, int factor) { own[factor] += z[k] * weight; });
  }

  // matrix += weight·z z'
  template <class Matrix>
  KERNEL_INLINE void add_outer(const Site& site, V weight, Matrix& matrix) const {
    const int base = site.period * sites.m;
    sites.each(site, [&](int k, int factor) {
      V* row = matrix[base + factor] + base;
      const V scaled = weight * z[k];
      for (int j = site.first_loading; j <= k; ++j) row[sites.loadings[j].factor] += scaled * z[j];
    });
  }

  // Entry `factor` of matrix·z, within the site's period.
  template <class Matrix>
  KERNEL_INLINE V times(const Site& site, const Matrix& matrix, int factor) const {
    const int base = site.period * sites.m;
    V total{};
    sites.each(site, [&](int k, int j) { total += matrix.either(base + factor, base + j) * z[k]; });
    return total;
  }

  template <class Matrix>
  V variance(const Site& site, const Matrix& covariance) const {
    V total{};
    sites.each(site, [&](int k, int factor) { total += z[k] * times(site, covariance, factor); });
    return total;
  }

  const Sites& sites;
  std::vector<std::vector<V>> offsets;  // by block and row
  std::vector<V> z;
};

// Each site's log-likelihood as a function of z'f, with one value of that in each lane.
class Curves {
 public:
  Curves(const Signals<double>& signals, const double* values, std::size_t count)
      : signals_(signals) {
    std::vector<Lanes> wide(count);
    for (std::size_t k = 0; k < count; ++k) wide[k] = filled(values[k]);
    for (const Block& block : signals.sites.blocks) {
      ready_.push_back(block.prepare(wide.data()));
      shapes_bar_.emplace_back(std::size_t(block.groups()) * block.shapes());
    }
  }

  Terms<Lanes> terms(const Site& site, Lanes shift) const { return total<true>(site, shift); }
  Lanes log_density(const Site& site, Lanes shift) const {
    return total<false>(site, shift).log_density;
  }

  // The reverse of `log_density` at `count` vectors. Returns the derivative in a common shift.
  double reverse(const Site& site, const Lanes* shifts, const Lanes* bars, int count,
                 double* values_bar) {
    const Block& block = signals_.sites.blocks[site.block];
    double shift_bar = 0;
    std::visit(
        [&](auto kind) {
          for (int row = site.first_row; row < site.end_row; ++row) {
            const int group = block.group(row), n = block.shapes();
            Lanes signal_bar{};
            for (int j = 0; j < count; ++j) {
              signal_bar += kind.template reverse<Curvature::observed>(
                  signals_.offsets[site.block][row] + shifts[j], ready_[site.block].of(group), n,
                  block.data(row), Terms<Lanes>{bars[j], {}, {}},
                  shapes_bar_[site.block].data() + group * n);
            }
            block.offsets.scatter(row, sum(signal_bar), values_bar);
            shift_bar += sum(signal_bar);
          }
        },
        block.density);
    return shift_bar;
  }

  // Hands on what `reverse` has gathered for the densities' own parameters.
  void finish(double* values_bar) const {
    for (std::size_t b = 0; b < ready_.size(); ++b) {
      std::vector<double> totals;
      for (const Lanes& bar : shapes_bar_[b]) totals.push_back(sum(bar));
      signals_.sites.blocks[b].scatter_shapes(totals.data(), values_bar);
    }
  }

 private:
  template <bool kSlopes>
  Terms<Lanes> total(const Site& site, Lanes shift) const {
    const Block& block = signals_.sites.blocks[site.block];
    Terms<Lanes> sums{};
    std::visit(
        [&](auto kind) {
          for (int row = site.first_row; row < site.end_row; ++row) {
            const auto own = kind.template terms<Curvature::observed>(
                signals_.offsets[site.block][row] + shift, ready_[site.block].of(block.group(row)),
                block.shapes(), block.data(row));
            sums.log_density += own.log_density;
            if (kSlopes) sums.score += own.score, sums.curvature += own.curvature;
          }
        },
        block.density);
    return sums;
  }

  const Signals<double>& signals_;
  std::vector<Prepared<Lanes>> ready_;
  std::vector<std::vector<Lanes>> shapes_bar_;
};

}  // namespace kernel

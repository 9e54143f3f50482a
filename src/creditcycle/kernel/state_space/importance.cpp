// Importance weights and their reverse pass. engines/state_space/importance.py has the formulas.
//
// What a site adds to a draw's log-weight is a smooth function of one number, so it is tabulated
// once. A draw then costs the same whether the site has one row or a thousand.
#include <map>
#include <optional>

#include "state_space/chebyshev.hpp"
#include "state_space/laplace.hpp"
#include "threads.hpp"

namespace kernel {
namespace {

constexpr double kReach = 6;  // of a table, in standard deviations
constexpr int kStripes = 4;   // of the draws; fixed, so that sums do not depend on the threads

struct Draws {
  std::uint64_t seed;
  int pairs;           // of antithetic draws
  const int* segment;  // (periods,) which of a draw's log-weights each period adds to

  int batches() const { return (pairs + Bundle::kSize - 1) / Bundle::kSize; }
  int count(int batch) const { return std::min(Bundle::kSize, pairs - batch * Bundle::kSize); }
  // In an array (segments, 2, pairs).
  std::size_t at(int own_segment, int side, int batch) const {
    return (std::size_t(own_segment) * 2 + side) * pairs + batch * Bundle::kSize;
  }
};

void fill_normals(std::uint64_t seed, int batch, std::vector<Bundle>& normals) {
  for (int k = 0; k < Bundle::kVectors; ++k) {
    Random random = random_for(seed, std::uint64_t(batch) * Bundle::kSize + k * kLanes);
    for (Bundle& each : normals) each.part[k] = random.normal();
  }
}

class Sampler {
 public:
  // `tilts` (sites, 2) is each site's slope and curvature beyond its expansion at the mode.
  Sampler(const Laplace<double>& fit, const Array<double>& values, const double* tilts)
      : fit_(fit),
        sites_(fit.signals.sites),
        curves_(fit.signals, values.data(), values.size()),
        tilts_(tilts),
        precision_(fit.precision.size(), fit.precision.width()),
        offset_(fit.mode.size()) {
    const double failed = fit.factor(
        precision_, [&](int s) { return fit.expansions[s].curvature + tilt(s)[1]; });
    for (int s = 0; s < sites_.size(); ++s)
      fit.signals.spread(sites_.all[s], tilt(s)[0], offset_.data());
    precision_.forward(offset_.data(), 0, size());
    base = failed ? -HUGE_VAL : fit.joint() - 0.5 * precision_.log_determinant();
    for (const double each : offset_) base += 0.5 * each * each;
    precision_.backward(offset_.data(), 0, size());
    if (std::isfinite(base)) tabulate();
  }

  void weigh(const Draws& draws, int threads, double* log_weights) const {
    in_threads(kStripes, threads, [&](int stripe) {
      std::vector<Bundle> noise(size());
      for (int batch = stripe; batch < draws.batches(); batch += kStripes) {
        draw(draws, batch, noise);
        for (auto table = tables_.begin(); table != tables_.end();) {
          const int segment = draws.segment[table->site->period];
          Bundle even{}, odd{};
          for (; table != tables_.end() && draws.segment[table->site->period] == segment; ++table) {
            const double* series = table->series.data();
            Chebyshev::each_pair(position(*table, noise), table->size(),
                                 [&](int k, const Bundle& a, const Bundle& b) {
                                   even += series[k] * a, odd += series[k + 1] * b;
                                 });
          }
          (even + odd).write(log_weights + draws.at(segment, 0, batch), draws.count(batch));
          (even - odd).write(log_weights + draws.at(segment, 1, batch), draws.count(batch));
        }
      }
    });
  }

  // The gradient of  base + Σ weights_bar·log_weights.
  void reverse(const Draws& draws, int threads, const double* weights_bar, double* values_bar) {
    std::vector<Bars<double>> stripes(kStripes, Bars<double>(*this));
    in_threads(kStripes, threads, [&](int stripe) {
      Bars<Lanes> own(*this);
      std::vector<Bundle> noise(size()), noise_bar(size());
      for (int batch = stripe; batch < draws.batches(); batch += kStripes) {
        draw(draws, batch, noise);
        reverse_batch(draws, batch, weights_bar, noise, noise_bar, own);
      }
      stripes[stripe].add(own);
    });
    Bars<double>& bars = stripes[0];
    for (int stripe = 1; stripe < kStripes; ++stripe) bars.add(stripes[stripe]);
    precision_.reverse(bars.precision, -0.5, 0, size());
    reverse_offset(bars);
    const auto seeds = reverse_tables(bars, values_bar);
    fit_.reverse(bars.precision, bars.z, &seeds, values_bar);
  }

  double base;  // the log-likelihood, if every log-weight were zero

 private:
  // A site's part of the log-weight, for shifts within `reach` of `centre` from the mode's.
  struct Table {
    const Site* site;
    const Chebyshev* rule;
    double centre, reach, inverse_reach;
    std::size_t first;  // its place among all the tables' coefficients
    std::vector<double> series, slope;

    int size() const { return int(series.size()); }
  };

  template <class V>
  struct Bars {
    explicit Bars(const Sampler& sampler)
        : precision(sampler.size(), sampler.precision_.width()),
          z(sampler.sites_.loadings.size()),
          centres(sampler.tables_.size()),
          series(sampler.coefficients_) {}

    template <class Other>
    void add(const Bars<Other>& other) {
      for (int i = 0; i < precision.size(); ++i) {
        for (int j = precision.first(i); j <= i; ++j) precision[i][j] += sum(other.precision[i][j]);
      }
      for (std::size_t k = 0; k < z.size(); ++k) z[k] += sum(other.z[k]);
      for (std::size_t k = 0; k < centres.size(); ++k) centres[k] += sum(other.centres[k]);
      for (std::size_t k = 0; k < series.size(); ++k) series[k] += sum(other.series[k]);
    }

    Band<V> precision;
    std::vector<V> z, centres, series;
  };

  int size() const { return precision_.size(); }
  const double* tilt(int s) const { return tilts_ + 2 * sites_.all[s].number; }
  int number(const Table& table) const { return int(table.site - sites_.all.data()); }

  void tabulate() {
    Band<double> covariance(size(), precision_.width());
    precision_.invert(covariance, 0, size());
    for (int s = 0; s < sites_.size(); ++s) {
      const Site& site = sites_.all[s];
      const double reach =
          std::max(kReach * sqrt(abs(fit_.signals.variance(site, covariance))), 1e-4);
      const double centre = fit_.signals.along(site, offset_.data());
      const int count = Chebyshev::nodes_for(reach);
      const Chebyshev& rule = rules_.try_emplace(count, count).first->second;
      const auto& at = fit_.expansions[s];
      std::vector<Lanes> values(rule.vectors());
      for (int j = 0; j < rule.vectors(); ++j) {
        const Lanes x = centre + reach * rule.node(j);
        values[j] = curves_.log_density(site, at.shift + x) - at.log_density -
                    x * (at.score + tilt(s)[0] - 0.5 * x * (at.curvature + tilt(s)[1]));
      }
      const auto series = rule.coefficients(values);
      tables_.push_back({&site, &rule, centre, reach, 1 / reach, coefficients_, series,
                         Chebyshev::derivative(series)});
      coefficients_ += count;
    }
  }

  void draw(const Draws& draws, int batch, std::vector<Bundle>& noise) const {
    fill_normals(draws.seed, batch, noise);
    precision_.backward(noise.data(), 0, size());
  }

  KERNEL_INLINE Bundle position(const Table& table, const std::vector<Bundle>& noise) const {
    const Bundle y = fit_.signals.along(*table.site, noise.data()) * table.inverse_reach;
    return Bundle::of([&](int k) { return clamp(y.part[k], 1.0); });
  }

  void reverse_batch(const Draws& draws, int batch, const double* weights_bar,
                     const std::vector<Bundle>& noise, std::vector<Bundle>& noise_bar,
                     Bars<Lanes>& bars) const {
    std::fill(noise_bar.begin(), noise_bar.end(), Bundle{});
    for (std::size_t n = 0; n < tables_.size(); ++n) {
      const Table& table = tables_[n];
      const Site& site = *table.site;
      const int segment = draws.segment[site.period];
      const auto up = Bundle::read(weights_bar + draws.at(segment, 0, batch), draws.count(batch));
      const auto down = Bundle::read(weights_bar + draws.at(segment, 1, batch), draws.count(batch));
      const Bundle both = up + down, apart = up - down;
      const double* slope = table.slope.data();
      Lanes* series_bar = bars.series.data() + table.first;
      Bundle even{}, odd{};
      Chebyshev::each_pair(position(table, noise), table.size(),
                           [&](int k, const Bundle& a, const Bundle& b) {
                             series_bar[k] += dot(both, a), series_bar[k + 1] += dot(apart, b);
                             even += slope[k] * a, odd += slope[k + 1] * b;
                           });
      bars.centres[n] += (dot(both, even) + dot(apart, odd)) * table.inverse_reach;
      const Bundle shift_bar = (apart * even + both * odd) * table.inverse_reach;
      fit_.signals.spread(site, shift_bar, noise_bar.data());
      const Bundle* own = noise.data() + site.period * sites_.m;
      sites_.each(site, [&](int k, int factor) { bars.z[k] += dot(shift_bar, own[factor]); });
    }
    precision_.forward(noise_bar.data(), 0, size());
    for (int i = 0; i < size(); ++i) {
      Lanes* row = bars.precision[i];
      for (int j = precision_.first(i); j <= i; ++j) row[j] -= dot(noise[i], noise_bar[j]);
    }
  }

  // The draws' mean is the mode plus `offset_`, which is P⁻¹·Σ tilt·z.
  void reverse_offset(Bars<double>& bars) const {
    std::vector<double> pull(size());
    for (std::size_t n = 0; n < tables_.size(); ++n) {
      fit_.signals.spread(*tables_[n].site, bars.centres[n], pull.data());
    }
    precision_.solve(pull);
    for (std::size_t n = 0; n < tables_.size(); ++n) {
      const Site& site = *tables_[n].site;
      const double slope = tilt(number(tables_[n]))[0];
      sites_.each(site, [&](int k, int factor) {
        const int i = site.period * sites_.m + factor;
        bars.z[k] += bars.centres[n] * offset_[i] + slope * (offset_[i] + pull[i]);
      });
    }
    for (int i = 0; i < size(); ++i) {
      for (int j = precision_.first(i); j <= i; ++j) {
        const double both = (offset_[i] + pull[i]) * offset_[j] + pull[j] * offset_[i];
        bars.precision[i][j] -= i == j ? 0.5 * both : both;
      }
    }
  }

  // A table's range is no input: the series is as good as exact over any range that holds the
  // draws.
  Laplace<double>::Seeds reverse_tables(const Bars<double>& bars, double* values_bar) {
    Laplace<double>::Seeds seeds;
    seeds.sites.resize(sites_.size());
    for (int s = 0; s < sites_.size(); ++s) seeds.added_curvature.push_back(tilt(s)[1]);
    for (const Table& table : tables_) {
      const auto nodes_bar = table.rule->reverse(bars.series.data() + table.first);
      auto& seed = seeds.sites[number(table)];
      std::vector<Lanes> shifts;
      for (int j = 0; j < table.rule->vectors(); ++j) {
        const Lanes x = table.centre + table.reach * table.rule->node(j);
        seed.log_density -= sum(nodes_bar[j]);
        seed.score -= sum(nodes_bar[j] * x);
        seed.curvature += 0.5 * sum(nodes_bar[j] * x * x);
        shifts.push_back(fit_.expansions[number(table)].shift + x);
      }
      seed.shift = curves_.reverse(*table.site, shifts.data(), nodes_bar.data(), int(shifts.size()),
                                   values_bar);
    }
    curves_.finish(values_bar);
    return seeds;
  }

  const Laplace<double>& fit_;
  const Sites& sites_;
  Curves curves_;
  const double* tilts_;
  Cholesky<double> precision_;
  std::vector<double> offset_;
  std::map<int, Chebyshev> rules_;
  std::vector<Table> tables_;
  std::size_t coefficients_ = 0;
};

auto tilts(nb::handle sample, Array<int> lags, Array<double> values, Array<double> start,
           Array<double> stand_ins) {
  const Sites sites(sample, int(lags.shape(0)), Gaussians::left_out);
  require(stand_ins.size() == 2 * sites.numbered, "each site needs a stand-in");
  require(start.size() == std::size_t(sites.periods()) * sites.m, "the start is not a path");
  auto beyond = zeros<double>({sites.numbered, 2});
  const nb::gil_scoped_release unlocked;
  const Laplace<double> fit(sites, lags, values.data(),
                            {start.data(), start.data() + start.size()});
  for (int s = 0; s < sites.size(); ++s) {
    const int k = 2 * sites.all[s].number;
    const double slope = stand_ins.data()[k], curvature = stand_ins.data()[k + 1];
    beyond.data()[k] = slope - curvature * fit.expansions[s].shift - fit.expansions[s].score;
    beyond.data()[k + 1] = curvature - fit.expansions[s].curvature;
  }
  return beyond;
}

// `average(log_weights)` gives the derivatives of its result in them, or None for no gradient.
auto simulate(nb::handle sample, Array<int> lags, Array<double> values, nb::handle density,
              nb::callable average, int threads) {
  const Sites sites(sample, int(lags.shape(0)), Gaussians::left_out);
  const auto start = field<double>(density, "mode"), beyond = field<double>(density, "tilts");
  const auto segment = field<int>(density, "segments");
  require(beyond.size() == 2 * sites.numbered && int(segment.size()) == sites.periods() &&
              start.size() == segment.size() * sites.m,
          "the importance density is that of another sample");
  const Draws draws{nb::cast<std::uint64_t>(density.attr("seed")),
                    nb::cast<int>(density.attr("pairs")), segment.data()};
  auto log_weights = zeros<double>(
      {std::size_t(segment.data()[segment.size() - 1]) + 1, 2, std::size_t(draws.pairs)});
  auto gradient = zeros<double>({values.size()});
  std::optional<Laplace<double>> fit;
  std::optional<Sampler> sampler;
  {
    const nb::gil_scoped_release unlocked;
    fit.emplace(sites, lags, values.data(),
                std::vector<double>(start.data(), start.data() + start.size()));
    sampler.emplace(*fit, values, beyond.data());
    sampler->weigh(draws, threads, log_weights.data());
  }
  if (const nb::object answer = average(log_weights); !answer.is_none()) {
    const auto weights_bar = nb::cast<Array<double>>(answer);
    require(weights_bar.size() == log_weights.size(), "each log-weight needs a derivative");
    const nb::gil_scoped_release unlocked;
    sampler->reverse(draws, threads, weights_bar.data(), gradient.data());
  }
  return nb::make_tuple(sampler->base, gradient);
}

// The normals behind the draws, for the twin.
auto normals(std::uint64_t seed, std::size_t size, int pairs) {
  auto all = zeros<double>({size, std::size_t(pairs)});
  const Draws draws{seed, pairs, nullptr};
  std::vector<Bundle> own(size);
  for (int batch = 0; batch < draws.batches(); ++batch) {
    fill_normals(seed, batch, own);
    for (std::size_t i = 0; i < size; ++i)
      own[i].write(all.data() + i * pairs + batch * Bundle::kSize, draws.count(batch));
  }
  return all;
}

const Export functions([](nb::module_& module) {
  module.def("state_space_tilts", &tilts);
  module.def("state_space_importance", &simulate);
  module.def("state_space_normals", &normals);
});

}  // namespace
}  // namespace kernel

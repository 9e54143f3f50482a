// Expectation propagation: a Gaussian that has the factors' means and variances given the data.
//
// Each site's likelihood is stood in for by exp(slope·s − curvature·s²/2), s = z'f. In turn, each
// stand-in is set so that swapping it for the real likelihood leaves the mean and the variance of
// s as they are. That takes one integral in one dimension, however many factors there are.
#pragma once

#include "state_space/dynamics.hpp"
#include "state_space/sites.hpp"

namespace kernel {

class Propagation {
 public:
  // Periods further back than this keep their stand-ins when a new one arrives.
  static constexpr int kWindow = 24;

  struct Moments {
    double mean = 0, variance = -1, skewness = 0;
  };
  struct StandIn {
    double slope = 0, curvature = 0;
    Moments matched;  // of s, at the last update
  };

  // The chain holds an empty period before the sample, so that every period has one before it,
  // and one after it to predict. `width` is the least width of the band.
  Propagation(const Sites& sites, const Array<int>& lags, const Array<double>& values, int width)
      : signals(sites, values.data()),
        stand_ins(sites.size()),
        precision((sites.periods() + 2) * sites.m, std::max(band_width(lags), width)),
        covariance(precision.size(), precision.width()),
        mean(precision.size()),
        dynamics_(lags, values.data()),
        curves_(signals, values.data(), values.size()),
        m_(sites.m),
        information_(precision.size(), precision.width()),
        pull_(precision.size()),
        whitened_(precision.size()) {}

  // The place of a period's first factor in `mean`, `covariance` and `precision`.
  int place(int period) const { return (period + 1) * m_; }

  // Extends the chain to `period`, whose data it has not seen yet.
  void predict(int period) {
    last_ = period;
    refresh(period - 2);
  }

  // Takes in the data of the period that was last predicted.
  void observe() {
    for (int s = signals.sites.start[last_]; s < signals.sites.start[last_ + 1]; ++s) {
      if (const Site& site = signals.sites.all[s]; site.gaussian) {
        const auto exact = curves_.terms(site, Lanes{});
        move(s, exact.score[0], exact.curvature[0]);
      }
    }
    refresh(last_);
    update(last_, 1.0, kTolerance);
    settle(last_ - kWindow, kTolerance);
  }

  // Multiplies the density by exp(slope'x − x'curvature x/2), with x the last two periods.
  void tilt(const double* curvature, const double* slope) {
    const int first = place(last_ - 1), n = 2 * m_;
    for (int i = 0; i < n; ++i) {
      pull_[first + i] += slope[i];
      for (int j = 0; j <= i; ++j) information_[first + i][first + j] += curvature[i * n + j];
    }
  }

  // Updates the stand-ins from `from` on, until none has moved by `tolerance` standard deviations.
  void settle(int from, double tolerance) {
    for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
      refresh(from);
      // The periods move together, so a persistent factor can overshoot. Damping ends that.
      const double share = sweep < 6 ? 1.0 : sweep < 40 ? 0.5 : 0.15;
      bool moved = false;
      for (int t = std::max(from, 0); t <= last_; ++t) moved |= update(t, share, tolerance);
      if (!moved) return;
    }
    refresh(from);
    settled = false;
  }

  // Ends the chain at `period` again, after a prediction.
  void end_at(int period) { last_ = period; }

  Signals<double> signals;
  std::vector<StandIn> stand_ins;
  Cholesky<double> precision;
  Band<double> covariance;
  std::vector<double> mean;
  bool settled = true;

 private:
  static constexpr double kTolerance = 3e-3;
  static constexpr int kMostSweeps = 200, kNodes = 24, kMostZooms = 60;
  static constexpr double kReach = 6;  // of the integral, in standard deviations

  // A band as the sites see it, without the period before the sample.
  struct Shifted {
    Band<double>& band;
    int by;
    double* operator[](int i) const { return band[i + by] + by; }
    double either(int i, int j) const { return band.either(i + by, j + by); }
  };

  void move(int s, double slope, double curvature) {
    Shifted information{information_, m_};
    signals.spread(signals.sites.all[s], slope, pull_.data() + m_);
    signals.add_outer(signals.sites.all[s], curvature, information);
    stand_ins[s].slope += slope, stand_ins[s].curvature += curvature;
  }

  // The mean and the covariance of the periods from `from` on.
  void refresh(int from) {
    from = std::max(from, -1);
    const int first = place(from), end = place(last_ + 1);
    if (!factor(from)) {  // stand-ins that bend upwards have added up to too much
      for (int s = signals.sites.start[std::max(from, 0)]; s < signals.sites.size(); ++s) {
        const double excess = std::max(-stand_ins[s].curvature, 0.0);
        move(s, excess * stand_ins[s].matched.mean, excess);
      }
      factor(from);
    }
    std::copy(pull_.begin() + first, pull_.begin() + end, whitened_.begin() + first);
    precision.forward(whitened_.data(), first, end);
    std::copy(whitened_.begin() + first, whitened_.begin() + end, mean.begin() + first);
    precision.backward(mean.data(), first, end);
    precision.invert(covariance, first, end);
  }

  bool factor(int from) {
    const int first = place(from), end = place(last_ + 1);
    for (int i = first; i < end; ++i) {
      const int j = precision.first(i);
      std::copy(information_[i] + j, information_[i] + i + 1, precision[i] + j);
    }
    dynamics_.add_precision(precision, from + 1, last_ + 2);
    return precision.factor(first, end) == 0;
  }

  // One period's sites in turn, each seeing what those before it did. Says whether any moved.
  bool update(int period, double share, double tolerance) {
    const Shifted shifted{covariance, m_};
    bool moved = false;
    for (int s = signals.sites.start[period]; s < signals.sites.start[period + 1]; ++s) {
      const Site& site = signals.sites.all[s];
      if (site.gaussian) continue;
      StandIn& own = stand_ins[s];
      const Moments now{signals.along(site, mean.data() + m_), signals.variance(site, shifted)};
      const bool unmoved = abs(now.mean - own.matched.mean) < tolerance * sqrt(now.variance) &&
                           abs(now.variance - own.matched.variance) < tolerance * now.variance;
      if (unmoved || !(now.variance * own.curvature < 1)) continue;
      if (!(now.variance > 1e-14)) {  // too narrow to integrate over, and as good as a parabola
        const auto at = curves_.terms(site, filled(now.mean));
        move(s, at.score[0] + at.curvature[0] * now.mean - own.slope,
             at.curvature[0] - own.curvature);
        continue;
      }
      own.matched = integrate(site, own, now);
      const double curvature = share * (1 / own.matched.variance - 1 / now.variance);
      const double push = share * (own.matched.mean - now.mean) / own.matched.variance;
      move(s, push + curvature * now.mean, curvature);
      condition(site, push, curvature, now.variance);
      moved = true;
    }
    return moved;
  }

  // Brings the site's own period up to date with a change to its stand-in.
  void condition(const Site& site, double push, double curvature, double variance) {
    const int first = place(site.period);
    const double shrink = 1 / (1 + curvature * variance);
    shared_.resize(m_);
    for (int k = 0; k < m_; ++k) shared_[k] = signals.times(site, Shifted{covariance, m_}, k);
    for (int k = 0; k < m_; ++k) {
      mean[first + k] += shrink * push * shared_[k];
      for (int j = 0; j <= k; ++j) {
        covariance[first + k][first + j] -= shrink * curvature * shared_[k] * shared_[j];
      }
    }
  }

  // The moments of s under the real likelihood, by the trapezoid rule. The grid moves and zooms
  // until it fits the answer, so the data may be ever so informative or surprising.
  Moments integrate(const Site& site, const StandIn& own, const Moments& now) const {
    const double curvature = 1 / now.variance - own.curvature;
    const double slope = own.curvature * now.mean - own.slope;  // of all else, at the mean
    double centre = now.mean, scale = sqrt(now.variance);
    Moments found;
    for (int zoom = 0; zoom < kMostZooms; ++zoom) {
      Lanes nodes[kNodes / kLanes], heights[kNodes / kLanes];
      double top = -HUGE_VAL;
      for (int j = 0; j < kNodes / kLanes; ++j) {
        for (int i = 0; i < kLanes; ++i) {
          nodes[j][i] = kReach * (2.0 * (j * kLanes + i) / (kNodes - 1) - 1);
        }
        const Lanes s = centre + scale * nodes[j], away = s - now.mean;
        heights[j] = curves_.log_density(site, s) + away * (slope - 0.5 * curvature * away);
        for (int i = 0; i < kLanes; ++i) top = std::max(top, heights[j][i]);
      }
      Lanes sums[4]{};
      for (int j = 0; j < kNodes / kLanes; ++j) {
        Lanes term = exp(heights[j] - top);
        for (Lanes& each : sums) each += term, term *= nodes[j];
      }
      const double total = sum(sums[0]), first = sum(sums[1]) / total;
      const double second = sum(sums[2]) / total - first * first;
      const double third = sum(sums[3]) / total - first * (3 * second + first * first);
      const double spread = sqrt(std::max(second, 0.04));
      centre += scale * first;
      found = {centre, scale * scale * spread * spread, third / (spread * spread * spread)};
      if (!(abs(first) > 0.5 || spread < 0.6 || spread > 1.15)) break;
      scale *= abs(first) > kReach - 1 ? 2.0 : spread;
    }
    return found;
  }

  Autoregressions<double> dynamics_;
  Curves curves_;
  int m_, last_ = -1;
  Band<double> information_;  // the stand-ins' part of the precision
  std::vector<double> pull_, whitened_, shared_;
};

}  // namespace kernel

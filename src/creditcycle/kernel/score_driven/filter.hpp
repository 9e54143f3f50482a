// The score-driven filter f' = Σ A s + Σ B f, its likelihood, and the reverse pass that gives the
// exact gradient. V holds one vector of parameters, or one in each lane.
#pragma once

#include <memory>

#include "score_driven/gaussian_scores.hpp"
#include "score_driven/scaled_score.hpp"

namespace kernel {

// `Dynamics` of engines/score_driven/filter.py.
struct Dynamics {
  explicit Dynamics(nb::handle record)
      : reaction(field<int>(record, "reaction")),
        persistence(field<int>(record, "persistence")),
        first(field<int>(record, "first")),
        scaling(scaling_named(nb::cast<std::string>(record.attr("scaling")))) {}

  Array<int> reaction, persistence, first;
  Scaling scaling;

  int factors() const { return int(reaction.shape(1)); }
  int p() const { return int(reaction.shape(0)); }
  int q() const { return int(persistence.shape(0)); }
};

template <class V>
class Filter {
 public:
  // Runs forwards. `values` (parameters,) must outlive the filter.
  Filter(const std::vector<Block>& blocks, const Dynamics& dynamics, const V* values)
      : dynamics_(dynamics),
        values_(values),
        m_(dynamics.factors()),
        periods_(blocks[0].periods()),
        lags_(std::max(dynamics.p(), dynamics.q())),
        scaled_score_(m_, dynamics.scaling, rules()),
        gaussians_(blocks, m_, values),
        factors_(history()),
        scores_(history()),
        log_likelihood_(periods_),
        first_entry_(periods_ + 1),
        memos_(new V[std::size_t(periods_) * scaled_score_.memo_size()]) {
    lay_out(blocks);
    each_first([&](int place, int to) { factors_[to] = values_[place]; });
    for (int t = 0; t < periods_; ++t) {
      observe(t);
      scaled_score_(period(t), memo(t), at(scores_, t));
      each_lag(t, [&](bool score, int place, int from, int to) {
        factors_[to] += values_[place] * (score ? scores_ : factors_)[from];
      });
    }
  }

  V log_likelihood(int t) const { return log_likelihood_[t]; }
  const V* factors(int t) const { return factors_.data() + (t + lags_) * m_; }
  const V* scores(int t) const { return scores_.data() + (t + lags_) * m_; }

  // Adds the log-likelihood's derivatives to `gradient` (parameters,).
  void differentiate(V* gradient) const {
    Adjoints bar(*this, gradient);
    for (int t = periods_ - 1; t >= 0; --t) step_back<true>(t, bar);
    each_first([&](int place, int to) { gradient[place] += bar.factors[to]; });
    bar.gaussians.finish();
    for (std::size_t b = 0; b < blocks_.size(); ++b) {
      blocks_[b]->scatter_shapes(bar.shapes[b].data(), gradient);
      for (int k = 0; k < blocks_[b]->loadings.rows(); ++k) {
        blocks_[b]->loadings.scatter(k, bar.loadings[first_loading_[b] + k], gradient);
      }
    }
  }

  // The top Lyapunov exponent of ∂f'/∂f along the sample: the rate at which a derivative grows on
  // its way back. The filter forgets its start where this is negative.
  V lyapunov_exponent() const {
    Adjoints bar(*this, nullptr);
    for (int i = 0; i < m_; ++i) at(bar.factors, periods_)[i] = filled<V>(1 / std::sqrt(m_));
    V growth{};
    for (int t = periods_ - 1; t >= 0; --t) {
      step_back<false>(t, bar);
      V* const factors = at(bar.factors, t + 1 - lags_);
      V* const scores = at(bar.scores, t + 1 - lags_);
      const int all = lags_ * m_, pending = all - m_;  // this period's scores are spent
      V square = filled<V>(1e-300);
      for (int k = 0; k < all; ++k) square += factors[k] * factors[k];
      for (int k = 0; k < pending; ++k) square += scores[k] * scores[k];
      const V shrink = inverse_sqrt(square);
      for (int k = 0; k < all; ++k) factors[k] *= shrink, scores[k] *= shrink;
      growth += log(square);
    }
    return growth / (2.0 * periods_);
  }

 private:
  struct Adjoints {
    Adjoints(const Filter& filter, V* gradient)
        : values(gradient),
          factors(filter.history()),
          scores(filter.history()),
          loadings(filter.loadings_.size()),
          entries(filter.most_rows_),
          rows(filter.most_rows_),
          gaussians(filter.gaussians_, gradient) {
      for (const Block* block : filter.blocks_)
        shapes.emplace_back(block->groups() * block->shapes());
    }

    V* values;
    std::vector<V> factors, scores, loadings;
    std::vector<std::vector<V>> shapes;
    std::vector<Entry<V>> entries;
    std::vector<Terms<V>> rows;
    typename GaussianScores<V>::Reverse gaussians;
  };

  // Factors and scores run from `lags_` periods before the sample. There the scores are zero,
  // and the factors stand at their first values.
  std::size_t history() const { return std::size_t(periods_ + 1 + lags_) * m_; }
  V* at(std::vector<V>& series, int t) const { return series.data() + (t + lags_) * m_; }

  V* memo(int t) const { return memos_.get() + std::size_t(t) * scaled_score_.memo_size(); }

  // With a point in each lane, solving for every shift again in reverse costs more than rotations.
  static const ShiftRules* rules() {
    static const ShiftRules for_one_point(1e-13, kLanes);
    return width_of<V> == 1 ? &for_one_point : nullptr;
  }

  typename ScaledScore<V>::Period period(int t) const {
    return {entries_.data() + first_entry_[t], first_entry_[t + 1] - first_entry_[t],
            loadings_.data(), gaussians_.summed(t)};
  }

  // visit(is it a score, the coefficient's place, the lagged value's, next period's factor's)
  template <class Visit>
  KERNEL_INLINE void each_lag(int t, Visit visit) const {
    const int next = (t + 1 + lags_) * m_;
    for (const bool score : {true, false}) {
      const int* places = (score ? dynamics_.reaction : dynamics_.persistence).data();
      for (int lag = 1; lag <= (score ? dynamics_.p() : dynamics_.q()); ++lag) {
        for (int i = 0; i < m_; ++i) visit(score, *places++, next - lag * m_ + i, next + i);
      }
    }
  }

  // visit(the place of a factor's first value, one of the periods that hold it)
  template <class Visit>
  void each_first(Visit visit) const {
    for (int i = 0; i < int(dynamics_.first.size()); ++i) {
      for (int t = 0; t <= lags_; ++t) visit(dynamics_.first.data()[i], t * m_ + i);
    }
  }

  // Rows of a block and period that share a pattern are neighbours, and make one entry.
  static bool opens_entry(const Block& block, int row, int first) {
    return row == first || block.pattern(row) != block.pattern(row - 1);
  }

  void lay_out(const std::vector<Block>& blocks) {
    std::size_t rows = 0;
    for (const Block& block : blocks) {
      if (block.is_gaussian()) continue;
      blocks_.push_back(&block);
      prepared_.push_back(block.prepare(values_));
      first_loading_.push_back(int(loadings_.size()));
      first_signal_.push_back(rows);
      for (int k = 0; k < block.loadings.rows(); ++k)
        loadings_.push_back(block.loadings.dot(k, values_));
      rows += block.rows();
      int most = 0;
      for (int t = 0; t < periods_; ++t) most = std::max(most, block.start(t + 1) - block.start(t));
      most_rows_ += most;
    }
    signals_.reset(new V[rows]);
    entries_.reserve(rows);
    terms_.resize(most_rows_);
  }

  // The terms of block b's rows in period t.
  void evaluate(std::size_t b, int t, Terms<V>* terms) const {
    const Block& block = *blocks_[b];
    const V* signals = signals_.get() + first_signal_[b];
    std::visit(
        [&](auto density) {
          for (int row = block.start(t); row < block.start(t + 1); ++row) {
            *terms++ = density.template terms<Curvature::expected>(
                signals[row], prepared_[b].of(block.group(row)), block.shapes(), block.data(row));
          }
        },
        block.density);
  }

  void observe(int t) {
    const V* f = factors(t);
    log_likelihood_[t] = gaussians_.observe(t, f);
    for (std::size_t b = 0; b < blocks_.size(); ++b) {
      const Block& block = *blocks_[b];
      const int first = block.start(t), count = block.start(t + 1) - first;
      if (count == 0) continue;
      std::size_t entry = entries_.size() - 1;
      V moved{};
      for (int row = first; row < first + count; ++row) {
        if (opens_entry(block, row, first)) {
          const int z = first_loading_[b] + block.pattern(row) * m_;
          entries_.push_back({V{}, V{}, z});
          moved = V{};
          for (int i = 0; i < m_; ++i) moved += loadings_[z + i] * f[i];
        }
        signals_[first_signal_[b] + row] = moved + block.offsets.dot(row, values_);
      }
      evaluate(b, t, terms_.data());
      for (int k = 0; k < count; ++k) {
        entry += opens_entry(block, first + k, first);
        log_likelihood_[t] += terms_[k].log_density;
        entries_[entry].score += terms_[k].score;
        entries_[entry].curvature += terms_[k].curvature;
      }
    }
    first_entry_[t + 1] = int(entries_.size());
  }

  // With `Gradient` the log-likelihood is what is differentiated. Without, it is only whatever
  // `bar.factors` holds, and no derivative in a parameter is kept.
  template <bool Gradient>
  void step_back(int t, Adjoints& bar) const {
    each_lag(t, [&](bool score, int place, int from, int to) {
      (score ? bar.scores : bar.factors)[from] += values_[place] * bar.factors[to];
      if (Gradient) bar.values[place] += (score ? scores_ : factors_)[from] * bar.factors[to];
    });
    scaled_score_.reverse(period(t), memo(t), at(bar.scores, t), bar.entries.data(),
                          Gradient ? bar.loadings.data() : nullptr, bar.gaussians.summed_bar());
    const V* f = factors(t);
    V* f_bar = at(bar.factors, t);
    bar.gaussians.template step_back<Gradient>(t, f, f_bar);
    int entry = -1;
    for (std::size_t b = 0; b < blocks_.size(); ++b) {
      const Block& block = *blocks_[b];
      const int first = block.start(t), count = block.start(t + 1) - first;
      if (count == 0) continue;
      for (int k = 0; k < count; ++k) {
        entry += opens_entry(block, first + k, first);
        bar.rows[k] = {filled<V>(double(Gradient)), bar.entries[entry].score,
                       bar.entries[entry].curvature};
      }
      std::visit(
          [&](auto density) {
            V moved_bar{};
            for (int row = first; row < first + count; ++row) {
              const int group = block.group(row), n = block.shapes();
              const V signal_bar = density.template reverse<Curvature::expected>(
                  signals_[first_signal_[b] + row], prepared_[b].of(group), n, block.data(row),
                  bar.rows[row - first], bar.shapes[b].data() + group * n);
              if (Gradient) block.offsets.scatter(row, signal_bar, bar.values);
              moved_bar += signal_bar;
              if (row + 1 < first + count && !opens_entry(block, row + 1, first)) continue;
              const int z = first_loading_[b] + block.pattern(row) * m_;
              for (int i = 0; i < m_; ++i) {
                f_bar[i] += moved_bar * loadings_[z + i];
                if (Gradient) bar.loadings[z + i] += moved_bar * f[i];
              }
              moved_bar = V{};
            }
          },
          block.density);
    }
  }

  const Dynamics& dynamics_;
  const V* values_;
  const int m_, periods_, lags_;
  ScaledScore<V> scaled_score_;
  GaussianScores<V> gaussians_;
  std::vector<const Block*> blocks_;  // the others
  int most_rows_ = 0;                 // a bound on the rows of one period

  std::vector<Prepared<V>> prepared_;
  std::vector<V> loadings_;  // every block's (patterns, factors), one after another
  std::vector<int> first_loading_;
  std::vector<std::size_t> first_signal_;
  std::vector<Terms<V>> terms_;

  // What the reverse pass reads again.
  std::vector<V> factors_, scores_, log_likelihood_;
  std::vector<Entry<V>> entries_;
  std::vector<int> first_entry_;
  std::unique_ptr<V[]> memos_, signals_;
};

}  // namespace kernel

// Future paths of a score-driven model, one path a lane. Factors move only through observations,
// so each path simulates every block.
#include <optional>

#include "drivers.hpp"
#include "score_driven/fixed_loadings.hpp"
#include "score_driven/universe.hpp"
#include "shift.hpp"
#include "successive_binomials.hpp"

namespace kernel::score_driven {
namespace {

// A simulated scaled score is off by at most this share of its standard deviation.
const ShiftRules kRules(1e-5, 2);

struct Output {
  double* drivers;  // (horizon, drivers, paths)
  double* losses;   // (horizon, accounts, paths)
  double* jolted;   // (paths,)
  std::size_t paths;
};

class Simulation {
 public:
  Simulation(const Universe& universe, Shift& shift)
      : u_(universe),
        shift_(shift),
        m_(u_.m),
        p_(int(u_.reaction.shape(0))),
        scaled_score_(m_, u_.scaling, &kRules),
        variables_(std::size_t(u_.memory + u_.horizon + 1) * u_.variables),
        scores_(std::size_t(p_ - 1 + u_.horizon) * m_),
        inputs_(1 + u_.noises),
        modifiers_(u_.drivers),
        drivers_(u_.drivers),
        losses_(u_.accounts),
        memo_(scaled_score_.memo_size()),
        shift_scores_(m_),
        multinomials_(u_.most_shapes) {
    const std::size_t cells = u_.cells;
    loadings_.resize(cells * m_);
    entries_.resize(cells);
    for (auto* each : {&firms_, &next_firms_, &defaults_, &sizes_, &signals_}) each->resize(cells);
    data_.resize(u_.most_shapes + kMostData);
    for (auto* each : {&chances_, &counts_}) each->resize(cells * (u_.most_shapes + 1));
    for (const Population& block : u_.populations) load_on_factors(block, 0);
    for (int i = 0; i < m_; ++i) jolts_.push_back(u_.jolt * u_.score_deviations.data()[i]);
    const auto moves = [](const Population& block) { return block.loadings_move; };
    if (m_ && std::none_of(u_.populations.begin(), u_.populations.end(), moves)) fix_loadings();
  }

  // The paths from `first`, written from the column `column` of the output.
  void run(std::uint64_t seed, std::uint64_t first, std::size_t column, const Output& out) {
    Random random = random_for(seed, first);
    const int count = int(std::min<std::size_t>(kLanes, out.paths - column));
    restart();
    shift_.take(column, count);
    Lanes jolted = filled(double(u_.horizon));
    for (int step = 0; step < u_.horizon; ++step) {
      Lanes* now = variables_.data() + std::size_t(u_.memory + step) * u_.variables;
      random.stream(first_stream(step));
      advance_covariates(step, random, now);
      observe(step, random, now);
      write(drivers_, out.drivers + step * drivers_.size() * out.paths + column, out.paths, count);
      write(losses_, out.losses + step * losses_.size() * out.paths + column, out.paths, count);
      if (step + 1 == u_.horizon) break;
      Lanes* score = scores_.data() + std::size_t(p_ - 1 + step) * m_;
      ScaledScore<Lanes>::Period period{entries_.data(), count_, loadings_.data()};
      if (fixed_)
        period = {nullptr, 0, nullptr,
                  fixed_->sums(step, entries_.data(), entries_.data() + count_)};
      scaled_score_(period, memo_.data(), score);
      advance_factors(score, now);
      Lanes excess{};
      for (int i = 0; i < m_; ++i) excess = max(excess, abs(score[i]) - jolts_[i]);
      jolted = excess > 0.0 ? min(jolted, step + 1.0) : jolted;
    }
    store(out.jolted + column, jolted, count);
    if (shift_.active) shift_.record_log_ratio(log_ratio_);
  }

 private:
  // The rows lie too far apart for the processor to foresee where the next paths go.
  static KERNEL_INLINE void write(const std::vector<Lanes>& rows, double* to, std::size_t paths,
                                  int count) {
    for (const Lanes& row : rows) {
      store(to, row, count);
      __builtin_prefetch(to + 2 * kLanes - 1, 1, 2);
      to += paths;
    }
  }

  // A step has one for the covariates, and one for each cell and each block.
  std::uint64_t first_stream(int step) const {
    return step * (1 + entries_.size() + u_.populations.size());
  }

  void restart() {
    scaled_score_.restart();
    log_ratio_ = Lanes{};
    const auto set = [](const Array<double>& from, Lanes* to) {
      for (std::size_t k = 0; k < from.size(); ++k) to[k] = filled(from.data()[k]);
    };
    set(u_.history, variables_.data());
    set(u_.first_factors, variables_.data() + u_.history.size());
    set(u_.past_scores, scores_.data());
  }

  // Each is linear in a constant, fresh noise and the past variables, in that order of columns.
  void advance_covariates(int step, Random& random, Lanes* now) {
    inputs_[0] = filled(1.0);
    for (int k = 0; k < u_.noises; ++k)
      inputs_[1 + k] = shift_.normal(random, step * u_.noises + k);
    const Lanes* past = now - u_.history.size();
    const int covariates = u_.variables - m_, fresh = 1 + u_.noises;
    for (int v = 0; v < covariates; ++v) {
      Lanes value{};
      u_.equations.each(step * covariates + v, [&](int column, double weight) {
        value += weight * (column < fresh ? inputs_[column] : past[column - fresh]);
      });
      now[m_ + v] = value;
    }
  }

  void advance_factors(const Lanes* score, Lanes* now) const {
    Lanes* next = now + u_.variables;
    const int m = m_, lags = int(u_.persistence.shape(0));
    const double *reaction = u_.reaction.data(), *persistence = u_.persistence.data();
    for (int i = 0; i < m; ++i) next[i] = reaction[i] * score[i];
    for (int lag = 1; lag < p_; ++lag) {
      for (int i = 0; i < m; ++i) next[i] += reaction[lag * m + i] * score[i - lag * m];
    }
    for (int lag = 0; lag < lags; ++lag, now -= u_.variables) {
      for (int i = 0; i < m; ++i) next[i] += persistence[lag * m + i] * now[i];
    }
  }

  // A driver is its factor, if it has one, times a product of atoms: its modifier.
  void evaluate_drivers(const Lanes* now) {
    std::copy_n(now, m_, drivers_.begin());
    if (u_.drivers == m_) return;
    std::fill(modifiers_.begin(), modifiers_.end(), filled(1.0));
    multiply_by_atoms(u_.atoms, u_.knots, now, u_.variables, modifiers_.data());
    for (int k = m_; k < u_.drivers; ++k) {
      const int factor = u_.driver_factor.data()[k];
      drivers_[k] = factor < 0 ? modifiers_[k] : modifiers_[k] * now[factor];
    }
  }

  void load_on_factors(const Population& block, int step) {
    const double* weights = block.at(step).loadings;
    for (int c = 0; c < block.cells; ++c, weights += u_.drivers) {
      Lanes* z = loadings_.data() + (block.first + c) * m_;
      for (int i = 0; i < m_; ++i) z[i] = filled(weights[i]);
      for (int k = m_; k < u_.drivers; ++k) {
        if (const int factor = u_.driver_factor.data()[k]; factor >= 0) {
          z[factor] += weights[k] * modifiers_[k];
        }
      }
    }
  }

  void fix_loadings() {
    fixed_.emplace(m_, u_.cells);
    for (const Population& block : u_.populations) {
      const bool gaussian = std::holds_alternative<Gaussian>(block.density);
      for (int cell = block.first; cell < block.first + block.cells; ++cell) {
        fixed_->set(cell, loadings_.data() + cell * m_, gaussian);
      }
    }
  }

  KERNEL_INLINE void enter(int cell, const Terms<Lanes>& terms) {
    entries_[count_++] = {terms.score, terms.curvature, fixed_ ? cell : cell * m_};
  }

  // Simulates a period of every block, leaving its entries for the scaled score.
  void observe(int step, Random& random, Lanes* now) {
    std::fill(losses_.begin(), losses_.end(), Lanes{});
    if (shift_.active) std::fill(shift_scores_.begin(), shift_scores_.end(), Lanes{});
    count_ = 0;
    std::uint64_t stream = first_stream(step) + 1;
    for (const Population& block : u_.populations) {
      // The macro block comes first, and what it draws may be a covariate of the others.
      if (&block - u_.populations.data() < (u_.drivers > m_ ? 2 : 1)) evaluate_drivers(now);
      if (block.loadings_move) load_on_factors(block, step);
      std::visit(
          [&](auto density) {
            using Family = decltype(density);
            constexpr bool kMigrates = Family::kObserves == Observes::transitions;
            const auto together = [&](auto n) {
              draw_together(density, n, block, step, random, stream, now);
            };
            if constexpr (std::is_same_v<Family, OrderedLogit>) {
              with_ratings(int(block.shapes.shape(1)), together);
            } else if constexpr (kMigrates) {
              together(density.ratings(int(block.shapes.shape(1))));
            } else {
              if constexpr (shares_variation<Family>()) {
                if (block.runs_off) return together(1);
              }
              draw(density, block, step, random, stream, now);
            }
          },
          block.density);
      stream += block.cells + 1;
    }
    if (shift_.active) shift_.record_scores(step, m_, shift_scores_.data());
  }

  template <class Density>
  void draw(Density density, const Population& block, int step, Random& random,
            std::uint64_t stream, Lanes* now) {
    constexpr bool kGaussian = Density::kObserves == Observes::values;
    const int first = count_, shapes = int(block.shapes.shape(1));
    random.stream(stream);
    const Lanes scale = block.dof > 0 ? student_t_scale(random, block.dof) : filled(1.0);
    if (block.runs_off) begin_run_off(block, step);
    const Population::Step rows = block.at(step);
    for (int c = 0; c < block.cells; ++c) {
      Lanes size = block.runs_off ? firms_[c] : filled(rows.size[c]);
      if (Density::kObserves == Observes::lgds) size += std::exchange(defaults_[c], Lanes{});
      if (!any_above(size, Lanes{})) continue;
      if (!kGaussian) random.stream(stream + c);
      const Lanes signal = signal_of(rows, c);
      const Cell cell{size * scale, shapes};
      const Lanes* ready = block.prepared.of(c);
      const double given = rows.given[c];
      const bool is_given = kGaussian && !std::isnan(given);
      Lanes factor{}, by{};
      if (shift_.active && !is_given) {
        factor = draw_factor<Density>(ready, cell);
        by = factor > 0.0 ? shift_of_signal(step, block.first + c) : Lanes{};
      }
      Lanes tallied = density.draw(random, signal + shift_.applied * by, ready, cell, data_.data());
      if (is_given) tallied = data_[0] = filled(given);
      const auto terms = kGaussian ? density.template terms<Curvature::expected>(
                                         signal, ready, shapes, data_.data())
                                   : scored(density, signal, ready, shapes);
      if (shift_.active) {
        weigh(density, block.first + c, signal, by, factor, ready, shapes, data_.data(),
              terms.score);
        if (kGaussian && &block == u_.populations.data())
          shift_.record_error(step, c, tallied - signal);
      }
      enter(block.first + c, terms);
      tally(block, c, tallied, now);
      if (Density::kObserves != Observes::defaults) continue;
      route(block, c, random, tallied);
      if (block.runs_off) next_firms_[c] = firms_[c] - tallied;
    }
    if (block.dof > 0) {
      StudentT<Lanes>(filled(block.dof), entries_.data() + first, count_ - first)
          .reweigh(entries_.data() + first);
    }
  }

  // Counts whose chances are all found first. A portfolio may split a cell by exposure and account.
  // If the family draws chances, those parts share them, and the factors see one observation.
  template <class Density, class Ratings>
  __attribute__((noinline)) void draw_together(Density density, Ratings ratings,
                                               const Population& block, int step, Random& random,
                                               std::uint64_t stream, Lanes* now) {
    constexpr bool kMigrates = Density::kObserves == Observes::transitions;
    const int shapes = int(block.shapes.shape(1)), *from = block.from.data();
    const int n = ratings;
    const auto chances = [&](int cell) { return &chances_[cell * (ratings + 1)]; };
    const auto counts = [&](int cell) { return &counts_[cell * (ratings + 1)]; };
    if (block.runs_off) begin_run_off(block, step);
    const Population::Step rows = block.at(step);
    for (int c = 0; c < block.cells; ++c) {
      sizes_[c] = block.runs_off ? firms_[c] : filled(rows.size[c]);
      if (const int lead = block.lead(c); lead < c) {
        std::copy_n(chances(lead), n + 1, chances(c));
        continue;
      }
      const Lanes* ready = block.prepared.of(c);
      Lanes shifted = signals_[c] = signal_of(rows, c);
      if (shift_.active) shifted += shift_.applied * shift_of_signal(step, block.first + c);
      if (Density::kSharesVariation) random.stream(stream + c);
      if constexpr (kMigrates) {
        density.probabilities(shifted, ready, n, chances(c));
        if constexpr (Density::kSharesVariation)
          density.shared_moves(random, ready, n, from[c], chances(c));
      } else {
        chances(c)[1] = density.shared_pd(random, Logistic<Lanes>(shifted).p, {}, ready);
        chances(c)[0] = 1.0 - chances(c)[1];
      }
    }

    random.stream(stream + block.cells);
    multinomials_.draw(random, block.cells, n, from, sizes_.data(), chances_.data(),
                       counts_.data());
    const bool runs_off = block.runs_off, tallies = !block.tallies.empty();
    for (int c = 0; c < block.cells; ++c) {
      const Lanes* own = counts(c);
      if (tallies) tally(block, c, own[n], now);
      route(block, c, random, own[n]);
      if (runs_off) {
        Lanes* group = &next_firms_[c - from[c]];  // its cells are its ratings, in order
        for (int j = 0; j < n; ++j) group[j] += own[j];
      }
      if (const int lead = block.lead(c); lead < c) {
        for (int j = 0; j <= n; ++j) counts(lead)[j] += own[j];
      }
    }

    for (int c = 0; c < block.cells; ++c) {
      if (block.lead(c) < c) continue;
      const Lanes counted[] = {counts(c)[0] + counts(c)[1], counts(c)[1], Lanes{}};
      const Lanes *data = kMigrates ? counts(c) : counted, *ready = block.prepared.of(c);
      const bool as_drawn = !Density::kSharesVariation && !shift_.active;
      const auto terms =
          as_drawn ? OrderedLogit::terms_given(chances(c), n, data)
                   : density.template terms<Curvature::expected>(signals_[c], ready, shapes, data);
      if (shift_.active) {
        const Lanes by = shift_of_signal(step, block.first + c);
        weigh(density, block.first + c, signals_[c], by, filled(1.0), ready, shapes, data,
              terms.score);
      }
      enter(block.first + c, terms);
    }
  }

  // Were it inlined, its many constants would be copied to the stack ahead of each loop over cells.
  template <class Density>
  __attribute__((noinline)) Terms<Lanes> scored(Density density, Lanes signal, const Lanes* ready,
                                                int shapes) const {
    const auto terms =
        density.template terms<Curvature::expected>(signal, ready, shapes, data_.data());
    return {Lanes{}, terms.score, terms.curvature};
  }

  // What the shift of the factors adds to the signal of a cell, counted through the blocks.
  Lanes shift_of_signal(int step, int cell) const {
    const double* shift = shift_.of_factors(step, m_);
    Lanes by{};
    for (int i = 0; i < m_; ++i) by += shift[i] * loadings_[cell * m_ + i];
    return by;
  }

  // Adds the log of how much likelier the data are at `signal + by`, and their score.
  template <class Density>
  __attribute__((noinline)) void weigh(Density density, int cell, Lanes signal, Lanes by,
                                       Lanes factor, const Lanes* ready, int shapes,
                                       const Lanes* data, Lanes score) {
    for (int i = 0; i < m_; ++i) shift_scores_[i] += factor * score * loadings_[cell * m_ + i];
    if (!any_above(abs(by), Lanes{})) return;
    for (const double side : {0.0, 1.0}) {
      const auto terms =
          density.template terms<Curvature::expected>(signal + side * by, ready, shapes, data);
      log_ratio_ += (2 * side - 1) * factor * terms.log_density;
    }
  }

  KERNEL_INLINE void tally(const Population& block, int cell, Lanes outcome, Lanes* now) {
    block.tallies.each(cell, [&](int to, double weight) {
      (to < u_.variables ? now[to] : losses_[to - u_.variables]) += weight * outcome;
    });
  }

  KERNEL_INLINE Lanes signal_of(const Population::Step& rows, int cell) const {
    const int count = u_.drivers;
    const double* weights = rows.loadings + cell * count;
    return filled(rows.base[cell]) + weighted_sum(count, weights, drivers_.data());
  }

  // Shares a cell's defaults out among the LGD cells. A weight is a share of those still left.
  KERNEL_INLINE void route(const Population& block, int cell, Random& random, Lanes left) {
    block.routes.each(cell, [&](int to, double share) {
      const Lanes taken =
          share < 1 ? binomial(random, left, filled(share), filled(1 - share)) : left;
      defaults_[to] += taken;
      left -= taken;
    });
  }

  void begin_run_off(const Population& block, int step) {
    for (int c = 0; c < block.cells; ++c) {
      firms_[c] = step ? next_firms_[c] : filled(block.size.data()[c]);
      next_firms_[c] = Lanes{};
    }
  }

  const Universe& u_;
  Shift& shift_;
  const int m_, p_;
  ScaledScore<Lanes> scaled_score_;
  std::optional<FixedLoadings> fixed_;
  int count_ = 0;  // the cells observed so far in this period
  std::vector<Lanes> variables_, scores_, inputs_, modifiers_, drivers_, losses_, memo_;
  std::vector<Lanes> shift_scores_;  // (factors,) of this period's data
  std::vector<double> jolts_;        // (factors,) the scores that count as huge
  Lanes log_ratio_{};
  std::vector<Lanes> loadings_, data_, firms_, next_firms_, defaults_, sizes_, signals_;
  std::vector<Lanes> chances_, counts_;  // (cells, ratings + 1)
  Multinomials multinomials_;
  std::vector<Entry<Lanes>> entries_;
};

auto simulate(nb::handle description, std::uint64_t seed, std::uint64_t first, std::size_t paths,
              nb::handle shifted) {
  const Universe universe(description);
  Shift shift(shifted);
  const std::size_t horizon = universe.horizon;
  auto drivers = empty<double>({horizon, std::size_t(universe.drivers), paths});
  auto losses = empty<double>({horizon, std::size_t(universe.accounts), paths});
  auto jolted = zeros<double>({paths});
  {
    const nb::gil_scoped_release unlocked;
    Simulation simulation(universe, shift);
    const Output out{drivers.data(), losses.data(), jolted.data(), paths};
    for (std::size_t done = 0; done < paths; done += kLanes)
      simulation.run(seed, first + done, done, out);
  }
  return nb::make_tuple(drivers, jolted, losses);
}

const Export functions([](nb::module_& module) {
  module.def("score_driven_paths", &simulate,
             nb::arg("universe"), nb::arg("seed"), nb::arg("first"), nb::arg("paths"),
             nb::arg("shift").none());
});

}  // namespace
}  // namespace kernel::score_driven

// A portfolio's losses on given paths, one path a lane, at a cost that follows the defaults.
//
// Each obligor has a uniform draw, and defaults in the first period in which its chance of having
// survived falls below that. A pool's draws are generated from the largest down and dealt to its
// members by a shuffle, so those who survive are never visited. No draw depends on the drivers or
// on the horizon: under a worse path the same obligors default, no later, and some more.
// The exception is what the family draws for a cell, whose distribution follows the drivers.
#include <numeric>

#include "risk/crowds.hpp"

namespace kernel::losses {
namespace {

class Simulation {
 public:
  Simulation(const Book& book, const Batch& batch, Ledger& ledger, Twist& twist, std::uint64_t seed)
      : book_(book),
        batch_(batch),
        ledger_(ledger),
        twist_(twist),
        seed_(seed ^ 0x6c6f73736573),  // apart from the factors' draws
        steps_(batch.steps),
        n_(book.ratings),
        walks_(book.marks_to_market() || book.lgd_by_rating),
        moves_(std::size_t(steps_) * n_ * (n_ + 1) + kSideBySide),
        odds_(steps_),
        staying_(steps_),
        failing_(steps_),
        held_(n_ + kSideBySide),
        next_(n_ + kSideBySide),
        log_staying_(steps_),
        shared_(book.sharing.size() ? steps_ : 0),
        migrating_(shared_.size()),
        deck_(std::min<std::size_t>(book.members.size(), kMostInPool)),
        chosen_(deck_.size()),
        dealt_(deck_.size()),
        crowds_(steps_, n_, ledger, twist) {
    std::iota(deck_.begin(), deck_.end(), 0);
  }

  void run() {
    if (twist_.active) {
      each_pool(&Simulation::foresee);
      twist_.choose(batch_);
    }
    each_pool(&Simulation::draw);
    crowds_.finish();
  }

 private:
  // On each path, the draw of one rank and the place in the deck of the member who gets it.
  struct Dealt {
    Lanes log_draw, card;
    Lanes step;  // of the member's event, or `steps_` if it has none after all
  };

  Lanes* moves(int step, int from) { return &moves_[std::size_t(step * n_ + from) * (n_ + 1)]; }

  // Crowds are numbered after the pools.
  bool is_crowd(int place) const { return place >= int(book_.pools.shape(0)); }
  Pool pool_at(int place) const {
    return is_crowd(place) ? Book::pool(book_.crowds, place - book_.pools.shape(0))
                           : Book::pool(book_.pools, place);
  }
  double size_of(int place, const Pool& pool) const {
    return is_crowd(place) ? book_.crowd_sizes.data()[place - book_.pools.shape(0)]
                           : pool.end - pool.first;
  }
  double highest_odds(int place, const Pool& pool) const {
    return book_.odds.data()[is_crowd(place) ? pool.first : book_.members.data()[pool.first]];
  }

  using Visit = void (Simulation::*)(int place, const Pool&, Random&);

  // Visits each pool once its probabilities are ready.
  void each_pool(Visit visit) {
    Random random(seed_, batch_.path);
    known_ = {-1, 0, 0, 0};
    if (!shared_.empty()) return each_sharing_pool(visit, random);
    for (int place = 0; place < int(book_.pools.shape(0) + book_.crowds.shape(0)); ++place) {
      const Pool pool = pool_at(place);
      look_ahead(pool);
      random.stream(place);
      (this->*visit)(place, pool, random);
    }
  }

  void foresee(int place, const Pool& pool, Random&) {
    twist_.expect(place, size_of(place, pool), log_no_event(place, pool, twist_.steps));
  }

  void draw(int place, const Pool& pool, Random& random) {
    is_crowd(place) ? draw_crowd(place, pool, random) : draw_pool(place, pool, random);
  }

  // Members who do not migrate come riskiest first. All are candidates at that one's PD.
  Lanes log_no_event(int place, const Pool& pool, int steps) const {
    return pool.rating == kHazard ? log_survival(highest_odds(place, pool), steps)
                                  : log_staying_[steps - 1];
  }

  // Pools and crowds come cell by cell, riskiest first, so each PD is drawn given the one before.
  __attribute__((noinline)) void each_sharing_pool(Visit visit, Random& random) {
    double riskier_odds = 0;
    for (std::size_t k = 0; k < book_.sharing.size(); ++k) {
      const int place = book_.sharing.data()[k];
      const Pool pool = pool_at(place);
      const double odds = highest_odds(place, pool);
      const bool new_cell = pool.cell != known_.cell;
      if (new_cell) std::fill(shared_.begin(), shared_.end(), SharedPd{});
      look_ahead(pool);
      if (new_cell && pool.rating == kHazard) recall_migrating_pds(pool.cell);
      if (pool.rating == kHazard && (new_cell || odds != riskier_odds)) {
        random.stream(book_.sharing.size() + place);
        draw_shared_pds(pool.cell, odds, random);
      }
      riskier_odds = odds;
      random.stream(place);
      (this->*visit)(place, pool, random);
    }
  }

  // Where the obligors of one signal end each step. A signal's draws are the same whoever asks.
  template <class Use>
  __attribute__((noinline)) void draw_shared_moves(int signal, Use use) {
    Random random(seed_, batch_.path);
    random.stream(2 * book_.sharing.size() + signal);
    const int from = signal % n_;
    visit_as<Observes::transitions>(book_.move_family.density, [&](auto family) {
      for (int t = 0; t < steps_; ++t) {
        Lanes* to = moves(t, from);
        OrderedLogit::probabilities(batch_.signal(book_.pd, t, signal), batch_.cutoffs.of(from), n_,
                                    to);
        const Lanes mean = to[n_];
        if constexpr (shares_variation<decltype(family)>()) {
          family.shared_moves(random, book_.move_family.ready.of(from), n_, from, to);
        }
        use(t, SharedPd{mean, to[n_]});
      }
    });
  }

  void recall_migrating_pds(int cell) {
    std::fill(migrating_.begin(), migrating_.end(), SharedPd{});
    if (const int signal = book_.migrating.data()[cell]; signal >= 0) {
      draw_shared_moves(signal, [&](int t, SharedPd pd) { migrating_[t] = pd; });
    }
  }

  void draw_shared_pds(int cell, double own_odds, Random& random) {
    visit_as<Observes::defaults>(book_.pd_family.density, [&](auto family) {
      if constexpr (shares_variation<decltype(family)>()) {
        for (int t = 0; t < steps_; ++t) {
          const Lanes odds = own_odds * odds_[t], mean = odds / (1.0 + odds);
          // A PD lies between the riskier one and, if theirs is safer, that of those who migrate.
          const SharedPd known = migrating_[t], last = shared_[t];
          const Truth above = mean > known.mean, first_below = ~above & (last.mean > known.mean);
          const SharedPd low{above ? known.mean : Lanes{}, above ? known.drawn : Lanes{}};
          const SharedPd high{first_below ? known.mean : last.mean,
                              first_below ? known.drawn : last.drawn};
          const SharedPd room{high.mean - low.mean, high.drawn - low.drawn};
          const Lanes* ready = book_.pd_family.ready.of(cell);
          shared_[t] = {mean, low.drawn + family.shared_pd(random, mean - low.mean, room, ready)};
        }
      }
    });
  }

  // A member's PD moves in proportion to that of its pool's riskiest, which keeps its mean.
  KERNEL_INLINE Lanes shared_survival(Lanes own_odds, int step) const {
    const Lanes odds = own_odds * odds_[step];
    return max(1.0 - shared_[step].drawn * (odds / (1.0 + odds) / shared_[step].mean), 0.0);
  }

  void draw_pool(int place, const Pool& pool, Random& random) {
    const int* members = book_.members.data() + pool.first;
    const bool thins = pool.rating == kHazard;
    const Lanes least = log_no_event(place, pool, steps_);
    const Bits keys = Bits(random.uniform()) << 12;
    const int size = pool.end - pool.first;
    int ranks = 0;
    const Lanes counts = twist_.active ? deal_twisted(place, size, least, random, ranks)
                                       : deal(size, least, random, ranks, [](Lanes x) { return x; });
    for (int lane = 0; lane < batch_.count; ++lane) shuffle(members, lane, int(counts[lane]));
    for (int rank = 0; rank < ranks; ++rank) {
      dealt_[rank].step = thins ? own_step(rank) : common_step(dealt_[rank].log_draw);
    }
    for (int lane = 0; lane < batch_.count; ++lane) {
      const int count = int(counts[lane]);
      const std::uint64_t key = keys[lane];
      for (int rank = 0; rank < count; ++rank) {
        const int step = int(dealt_[rank].step[lane]);
        const Event event{chosen_[rank][lane], lane, step, pool.rating, key + rank};
        if (step < steps_) walks_ && !thins ? walk(event) : ledger_.default_of(event);
      }
      ledger_.visits += count;
    }
  }

  // The largest of `size` uniforms, then the next, and so on while they are above exp(least).
  // Returns how many that is on each path, and leaves the most in `ranks`. Their logs pass through
  // the rising function `map`.
  template <class Map>
  KERNEL_INLINE Lanes deal(int size, Lanes least, Random& random, int& ranks, Map map) {
    Lanes log_uniform{}, counts{};
    for (; ranks < size; ++ranks) {
      const double left = size - ranks;
      log_uniform += log(random.uniform()) * (1 / left);
      const Lanes log_draw = map(log_uniform);
      if (!any_above(log_draw, least)) break;
      counts = log_draw > least ? counts + 1.0 : counts;
      dealt_[ranks].log_draw = log_draw;
      dealt_[ranks].card = min(ranks + random.uniform() * left, size - 1.0);
    }
    return counts;
  }

  Lanes deal_twisted(int place, int size, Lanes least, Random& random, int& ranks) {
    const Twisted twisted = twist_.of(place, twist_.chance(place));
    const bool any = any_above(twist_.applied, Lanes{});
    const Lanes counts = deal(size, least, random, ranks, [&](Lanes log_uniform) {
      if (!any) return log_uniform;
      return twist_.applied > 0.0 ? twisted.log_uniform(log_uniform) : log_uniform;
    });
    Lanes events{};
    for (int rank = 0; rank < ranks; ++rank) {
      events = dealt_[rank].log_draw > twist_.log_survival(place) ? events + 1.0 : events;
    }
    twist_.observe(place, filled(double(size)), twist_.chance(place), events);
    return counts;
  }

  // The first steps of Fisher and Yates' shuffle, which are then undone.
  KERNEL_INLINE void shuffle(const int* members, int lane, int count) {
    for (int rank = 0; rank < count; ++rank) {
      std::uint16_t& card = deck_[int(dealt_[rank].card[lane])];
      chosen_[rank][lane] = members[card];
      card = deck_[rank];
    }
    for (int rank = 0; rank < count; ++rank) {
      const int card = int(dealt_[rank].card[lane]);
      deck_[card] = std::uint16_t(card);
    }
  }

  KERNEL_INLINE Lanes common_step(Lanes log_draw) const {
    Truth step{};
    for (int t = 0; t < steps_; ++t) step -= log_draw <= log_staying_[t];
    return __builtin_convertvector(step, Lanes);
  }

  KERNEL_INLINE Lanes own_step(int rank) const {
    const double* odds = book_.odds.data();
    Lanes own{}, product = exp(dealt_[rank].log_draw), step{};
    // Lanes that have no member of this rank hold one of an earlier pool, and are never read.
    for (int lane = 0; lane < kLanes; ++lane) own[lane] = odds[chosen_[rank][lane]];
    if (!shared_.empty()) {
      Lanes survival = filled(1.0);
      for (int t = 0; t < steps_; ++t) {
        survival *= shared_survival(own, t);
        step = product > survival ? step : step + 1.0;
      }
      return step;
    }
    for (int t = 0; t < steps_; ++t) {
      product *= 1.0 + own * odds_[t];
      step = product > 1.0 ? step : step + 1.0;
    }
    return step;
  }

  Lanes log_survival(double own_odds, int steps) const {
    if (!shared_.empty()) {
      Lanes survival = filled(1.0);
      for (int t = 0; t < steps; ++t) survival *= shared_survival(filled(own_odds), t);
      return log(max(survival, 1e-300));
    }
    Lanes inverse = filled(1.0);
    for (int t = 0; t < steps; ++t) inverse *= 1.0 + own_odds * odds_[t];
    return -log(inverse);
  }

  // Where ratings matter on the way, the event that was dealt is the first move.
  void walk(Event event) {
    ScalarRandom random(seed_, event.key);
    const int today = event.rating;
    for (bool leaves = true; event.step < steps_; ++event.step, leaves = false) {
      const Lanes* to = moves(event.step, event.rating);
      const double stays = to[event.rating][event.lane];
      double left = random.uniform() * (leaves ? 1 - stays : 1.0) - (leaves ? 0.0 : stays);
      int next = event.rating;
      for (int j = n_; j >= 0 && left > 0; --j) {
        if (j != event.rating) left -= to[next = j][event.lane];
      }
      if (next == n_) return ledger_.default_of(event);
      event.rating = next;
      if (next != today && ledger_.revalues_after(event.step)) ledger_.revalue(event, today, 1);
    }
  }

  void draw_crowd(int place, const Pool& crowd, Random& random) {
    const double size = size_of(place, crowd), own_odds = book_.odds.data()[crowd.first];
    if (crowd.rating != kHazard && walks_) return crowds_.walk(crowd, size, moves(0, 0), random);
    crowds_.add(place, crowd, size, random, [&](int t) -> std::pair<Lanes, Lanes> {
      if (crowd.rating != kHazard) return {failing_[t], max(staying_[t], 1e-300)};
      if (shared_.empty()) return {own_odds * odds_[t], filled(1.0)};
      return {shared_[t].drawn, 1.0 - shared_[t].drawn};
    });
  }

  // The probabilities that a pool needs, unless the pool before it left them.
  void look_ahead(const Pool& pool) {
    const bool hazard = pool.rating == kHazard;
    const bool same_cell = pool.cell == known_.cell && hazard == (known_.rating == kHazard);
    const bool drawn = !hazard && !shared_.empty();
    for (int r = 0; r < n_ && drawn && !same_cell; ++r) {
      draw_shared_moves(pool.cell + r, [](int, SharedPd) {});
    }
    for (int t = 0; t < steps_ && hazard && !same_cell; ++t) {
      odds_[t] = exp(clamp(batch_.signal(book_.pd, t, pool.cell), 300));
    }
    if (!hazard && !drawn && !same_cell)
      with_ratings(n_, [&](auto n) { find_moves(pool.cell, n); });
    if (!hazard && !(same_cell && pool.rating == known_.rating)) {
      with_ratings(n_, [&](auto n) { follow(pool.rating, n); });
      const bool logs_read = book_.members.size() > 0 || twist_.active;
      for (int t = 0; t < steps_ && logs_read; ++t) log_staying_[t] = log(max(staying_[t], 1e-300));
    }
    known_ = pool;
  }

  // The signals come first, so that each step of the work has many that do not wait for each other.
  template <class Ratings>
  __attribute__((noinline)) void find_moves(int cell, Ratings n) {
    for (int t = 0; t < steps_; ++t) {
      for (int r = 0; r < n; ++r) *moves(t, r) = batch_.signal(book_.pd, t, cell + r);
    }
    Lanes* to = moves(0, 0);
    for (int t = 0; t < steps_; ++t) {
      for (int r = 0; r < n; ++r, to += n + 1) {
        OrderedLogit::probabilities(*to, batch_.cutoffs.of(r), n, to);
      }
    }
  }

  // The chance of having had no event by the end of each step, and of a default within it.
  template <class Ratings>
  __attribute__((noinline)) void follow(int rating, Ratings n) {
    Lanes staying = filled(1.0);
    if (walks_) {
      for (int t = 0; t < steps_; ++t) staying_[t] = staying *= moves(t, rating)[rating];
      return;
    }
    Lanes *held = held_.data(), *next = next_.data();
    std::fill_n(held, int(n), Lanes{});
    held[rating] = staying;
    for (int t = 0; t < steps_; ++t, std::swap(held, next)) {
      // A few destinations at a time, which share the loop. Those past the last are never read.
      for (int j = 0; j <= n; j += kSideBySide) {
        Lanes arriving[kSideBySide]{};
        const Lanes* to = moves(t, 0) + j;
        for (int r = 0; r < n; ++r, to += n + 1) {
          for (int k = 0; k < kSideBySide; ++k) arriving[k] += held[r] * to[k];
        }
        for (int k = 0; k < kSideBySide; ++k) next[j + k] = arriving[k];
      }
      staying_[t] = staying -= failing_[t] = next[n];
    }
  }

  static constexpr int kSideBySide = 5;

  const Book& book_;
  const Batch& batch_;
  Ledger& ledger_;
  Twist& twist_;
  const std::uint64_t seed_;
  const int steps_, n_;
  const bool walks_;  // whether an obligor's first event is any move, or only its default
  Pool known_{};
  std::vector<Lanes> moves_;  // (steps, from, to)
  std::vector<Lanes> odds_, staying_, failing_, held_, next_, log_staying_;
  std::vector<SharedPd> shared_;                 // (steps,), if the family draws PDs
  std::vector<SharedPd> migrating_;              // (steps,) of the cell's obligors who migrate
  std::vector<std::uint16_t> deck_;              // in order between shuffles
  std::vector<std::array<int, kLanes>> chosen_;  // the obligor of each rank
  std::vector<Dealt> dealt_;
  Crowds crowds_;
};

template <class T>
auto to_numpy(std::vector<T>&& values) {
  auto* kept = new std::vector<T>(std::move(values));
  nb::capsule owner(kept, [](void* own) noexcept { delete static_cast<std::vector<T>*>(own); });
  return nb::ndarray<nb::numpy, T>(kept->data(), {kept->size()}, owner);
}

auto simulate(nb::handle description, Array<double> drivers, Array<std::int64_t> numbers,
              std::uint64_t seed, Array<int> horizons, bool itemised, nb::handle twisted) {
  const Book book(description);
  Twist twist(book, twisted);
  const std::size_t paths = numbers.size();
  const int steps = horizons.data()[horizons.size() - 1];
  require(drivers.ndim() == 3 && int(drivers.shape(0)) >= steps && drivers.shape(2) == paths &&
              book.pd.covers(steps, drivers.shape(1)) && book.lgd.covers(steps, drivers.shape(1)) &&
              int(book.discounts.size()) >= steps,
          "the drivers and the book do not cover the horizons and the paths");
  auto losses = zeros<double>({horizons.size(), paths});
  require(twist.steps <= steps, "the twist's horizon is beyond the last");
  auto log_ratio = zeros<double>({paths}), sums = zeros<double>({paths});
  Items items;
  std::uint64_t visits = 0;
  {
    const nb::gil_scoped_release unlocked;
    Batch batch(book, steps, int(drivers.shape(1)));
    Ledger ledger(book, batch, horizons, itemised ? &items : nullptr);
    Simulation simulation(book, batch, ledger, twist, seed);
    for (std::size_t first = 0; first < paths; first += kLanes) {
      batch.take(drivers, numbers, first);
      ledger.open();
      simulation.run();
      ledger.close(losses.data(), paths);
      store(log_ratio.data() + first, twist.log_ratio, batch.count);
      store(sums.data() + first, twist.sum, batch.count);
    }
    visits = ledger.visits;
  }
  return nb::make_tuple(losses, visits, log_ratio, sums, to_numpy(std::move(items.path)),
                        to_numpy(std::move(items.facility)), to_numpy(std::move(items.loss)));
}

const Export functions([](nb::module_& module) {
  module.def("portfolio_losses", &simulate,
             nb::arg("book"), nb::arg("drivers"), nb::arg("numbers"), nb::arg("seed"),
             nb::arg("horizons"), nb::arg("itemised"), nb::arg("twist").none());
});

}  // namespace
}  // namespace kernel::losses

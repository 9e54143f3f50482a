// What every family supplies. Both engines and the losses see the data only through this.
//
//   kName, kObserves                          its name in the spec, and its kind of data
//   ready_size(n), prepare(shape, n, ready)   what depends only on its n own parameters
//   terms<C>(signal, ready, n, data)          log p, its slope in the signal, and a curvature
//   reverse<C>(signal, ready, n, data, bar, shape_bar)
//       given the derivatives `bar` of some total in those three, adds the total's derivatives
//       in the parameters to shape_bar (n,) and returns the one in the signal
//   draw(random, signal, ready, cell, data)   simulates `data`, and returns what is tallied:
//       the value, the number of defaults or the sum of LGDs
//   draw_factor(ready, cell)                  only if `draw` departs from the density of `terms`:
//       what multiplies log p to give the draw's own, up to a constant; 0 where nothing does
//
// A family of default counts has data that begin (exposures, defaults), and also
//   kSharesVariation   whether a cell's obligors share a random PD in each period. If so,
//   shared_pd(random, mean, riskier, ready)   draws it, given the one of riskier obligors
//
// A family of transitions has the ordered logit's data and means. In place of `draw` it has
//   ratings(n)         how many of its n parameters are cut-offs, which come first
//   probabilities(signal, ready, ratings, to)   those means
//   kSharesVariation   whether a cell's obligors share random probabilities in each period. If so,
//   shared_moves(random, ready, ratings, from, to)   replaces the means `to` by a draw
//
// A family of LGDs also has
//   weighted_mean(weight, signal, ready)      weight × the expected LGD
//   attempt_means(two, ready)                 draws two `MeanLgd`s
//
// Everything is inlined, so a caller pays only for the terms that it reads.
#pragma once

#include "samplers.hpp"

namespace kernel {

enum class Observes { values, defaults, transitions, lgds };

// The most numbers in a row of data, besides one for each of the family's parameters.
constexpr std::size_t kMostData = 8;

// The PD that some obligors of a cell share in one period. The default stands for nobody riskier.
struct SharedPd {
  Lanes mean = filled(1.0), drawn = filled(1.0);
};

// Fisher information, or minus the second derivative of log p in the signal.
enum class Curvature { expected, observed };

template <class V>
struct Terms {
  V log_density, score, curvature;
};

// The mean of so many defaults' LGDs.
struct MeanLgd {
  Random random;
  Lanes signal, defaults;
  Lanes drawn{};  // or a negative number, to be asked again with new random numbers
};

// The cell that is simulated.
struct Cell {
  Lanes size;  // firms at risk, or defaults with an LGD
  int shapes;  // the density's own parameters
};

}  // namespace kernel

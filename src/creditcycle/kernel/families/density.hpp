// What every density supplies. Both engines see the data only through this.
//
//   ready_size(n), prepare(shape, n, ready)   what depends only on its n own parameters
//   terms<C>(signal, ready, n, data)          log p, its slope in the signal, and a curvature
//   reverse<C>(signal, ready, n, data, bar, shape_bar)
//       given the derivatives `bar` of some total in those three, adds the total's derivatives
//       in the parameters to shape_bar (n,) and returns the one in the signal
//   draw(random, signal, ready, cell, data)   simulates `data`, and returns what is tallied:
//       the value, the number of defaults or the sum of LGDs
//
// Everything is inlined, so a caller pays only for the terms that it reads.
#pragma once

#include "samplers.hpp"

namespace kernel {

// Fisher information, or minus the second derivative of log p in the signal.
enum class Curvature { expected, observed };

template <class V>
struct Terms {
  V log_density, score, curvature;
};

// The cell that is simulated.
struct Cell {
  Lanes size;  // firms at risk, or defaults with an LGD
  int shapes;  // the density's own parameters
  int rating;  // the place of its rating on the scale
};

}  // namespace kernel

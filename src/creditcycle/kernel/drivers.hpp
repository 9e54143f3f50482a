// The drivers of design/drivers.py on a simulated path.
#pragma once

#include "binding.hpp"
#include "lanes.hpp"

namespace kernel {

// Multiplies each driver by its atoms. `atoms` is (atoms, 3): the driver, the variable and the lag.
// `now` is this period's row of a path whose rows are `variables` long.
inline void multiply_by_atoms(const Array<int>& atoms, const Array<double>& knots, const Lanes* now,
                              int variables, Lanes* drivers) {
  for (std::size_t a = 0; a < knots.size(); ++a) {
    const int* atom = atoms.data() + 3 * a;
    const Lanes x = now[atom[1] - atom[2] * variables], past = max(x - knots.data()[a], 0.0);
    drivers[atom[0]] *= std::isnan(knots.data()[a]) ? x : past * past * past;
  }
}

}  // namespace kernel

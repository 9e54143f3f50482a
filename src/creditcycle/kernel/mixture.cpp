// One member's terms, added up into the drivers that all paths have in common.
// simulation/mixture.py documents the arrays.
#include <algorithm>

#include "sparse.hpp"

namespace kernel {
namespace {

void add_up_terms(nb::handle terms, Array<double> centres, Array<int> draws, Array<double> own,
                  Array<int> places, std::size_t first_row, OutputArray common) {
  const Sparse sums(terms.attr("sums"));
  const auto coefficients = field<double>(terms, "coefficients");
  const auto drivers = field<int>(terms, "driver");
  const std::size_t steps = own.shape(0), paths = own.shape(2), columns = common.shape(2);
  require(draws.size() == paths && places.size() == paths && below(draws, coefficients.shape(1)) &&
              below(places, columns) && common.shape(0) == steps &&
              first_row + sums.rows() <= common.shape(1),
          "the paths do not fit the common drivers");
  const nb::gil_scoped_release unlocked;
  std::vector<double> coefficient(paths), totals(steps * paths);
  const std::vector<double> ones(paths, 1.0);
  for (int row = 0; row < sums.rows(); ++row) {
    std::fill(totals.begin(), totals.end(), -centres.data()[row]);
    sums.each(row, [&](int term, double) {
      const double* by_draw = coefficients.data() + term * coefficients.shape(1);
      for (std::size_t k = 0; k < paths; ++k) coefficient[k] = by_draw[draws.data()[k]];
      const int driver = drivers.data()[term];
      for (std::size_t step = 0; step < steps; ++step) {
        const double* x =
            driver < 0 ? ones.data() : own.data() + (step * own.shape(1) + driver) * paths;
        for (std::size_t k = 0; k < paths; ++k) totals[step * paths + k] += coefficient[k] * x[k];
      }
    });
    for (std::size_t step = 0; step < steps; ++step) {
      double* to = common.data() + (step * common.shape(1) + first_row + row) * columns;
      for (std::size_t k = 0; k < paths; ++k) to[places.data()[k]] = totals[step * paths + k];
    }
  }
}

const Export mixture([](nb::module_& module) {
  module.def("add_up_terms", &add_up_terms, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
             nb::arg(), nb::arg().noconvert());
});

}  // namespace
}  // namespace kernel

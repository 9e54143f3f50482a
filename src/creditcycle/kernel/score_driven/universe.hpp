// What a score-driven model's future paths are made from.
// engines/score_driven/simulation_inputs.py documents the arrays.
#pragma once

#include <nanobind/stl/string.h>

#include <algorithm>
#include <utility>

#include "families/fitted.hpp"
#include "score_driven/scaled_score.hpp"
#include "sparse.hpp"

namespace kernel::score_driven {

struct Population {
  explicit Population(nb::handle block)
      : density(density_named(nb::cast<std::string>(block.attr("density")))),
        base(field<double>(block, "base")),
        loadings(field<double>(block, "loadings")),
        size(field<double>(block, "size")),
        given(field<double>(block, "given")),
        shapes(field<double>(block, "shapes")),
        from(field<int>(block, "rating")),
        leads(field<int>(block, "lead")),
        tallies(block.attr("tallies")),
        routes(block.attr("routes")),
        dof(nb::cast<double>(block.attr("dof"))),
        runs_off(nb::cast<bool>(block.attr("runs_off"))),
        cells(int(size.shape(1))),
        prepared(density, broadcast(shapes), cells, int(shapes.shape(1))) {}

  // The rows of one step, each by cell.
  struct Step {
    const double *base, *loadings, *size, *given;
  };

  // An array whose first axis has length 1 holds for every step.
  Step at(int step) const {
    const auto row = [step](const Array<double>& array) {
      return array.data() + (array.shape(0) > 1 ? step : 0) * array.stride(0);
    };
    return {row(base), row(loadings), row(size), row(given)};
  }

  int lead(int cell) const { return leads.data()[cell]; }

  Density density;
  Array<double> base, loadings, size, given, shapes;
  Array<int> from, leads;
  Sparse tallies, routes;
  double dof;
  bool runs_off;
  int cells;
  int first = 0;               // its first cell's place among those of all blocks
  bool loadings_move = false;  // on the factors, with the step or with covariates
  Prepared<Lanes> prepared;
};

struct Universe {
  explicit Universe(nb::handle universe)
      : reaction(field<double>(universe.attr("state"), "reaction")),
        persistence(field<double>(universe.attr("state"), "persistence")),
        first_factors(field<double>(universe.attr("state"), "first_factors")),
        past_scores(field<double>(universe.attr("state"), "past_scores")),
        score_deviations(field<double>(universe.attr("state"), "score_deviations")),
        history(field<double>(universe, "history")),
        knots(field<double>(universe, "knots")),
        atoms(field<int>(universe, "atoms")),
        driver_factor(field<int>(universe, "driver_factor")),
        equations(universe.attr("equations")),
        horizon(nb::cast<int>(universe.attr("horizon"))),
        noises(nb::cast<int>(universe.attr("noises"))),
        accounts(nb::cast<int>(universe.attr("accounts"))),
        jolt(nb::cast<double>(universe.attr("jolt"))),
        scaling(scaling_named(nb::cast<std::string>(universe.attr("state").attr("scaling")))),
        m(int(first_factors.size())),
        memory(int(history.shape(0))),
        variables(int(history.shape(1))),
        drivers(int(driver_factor.size())) {
    const int* factor = driver_factor.data();
    const bool interacts = std::any_of(factor + m, factor + drivers, [](int k) { return k >= 0; });
    for (const nb::handle description : universe.attr("populations")) {
      Population& block = populations.emplace_back(description);
      block.first = std::exchange(cells, cells + block.cells);
      block.loadings_move = interacts || block.loadings.shape(0) > 1;
      most_shapes = std::max(most_shapes, int(block.shapes.shape(1)));
    }
  }

  Array<double> reaction, persistence, first_factors, past_scores, score_deviations, history, knots;
  Array<int> atoms, driver_factor;
  Sparse equations;
  int horizon, noises, accounts;
  double jolt;
  Scaling scaling;
  int m, memory, variables, drivers, cells = 0, most_shapes = 1;
  std::vector<Population> populations;
};

}  // namespace kernel::score_driven

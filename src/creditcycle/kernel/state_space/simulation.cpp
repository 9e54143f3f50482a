// Future paths of a state-space model, one path a lane. engines/state_space/simulation_inputs.py
// documents the arrays. Only contagion needs simulated data; all else is linear in standard
// normals.
#include "drivers.hpp"
#include "families/fitted.hpp"
#include "shift.hpp"
#include "sparse.hpp"

namespace kernel {
namespace {

struct Plan {
  explicit Plan(nb::handle plan)
      : history(field<double>(plan, "history")),
        knots(field<double>(plan, "knots")),
        base(field<double>(plan.attr("contagion"), "base")),
        loadings(field<double>(plan.attr("contagion"), "loadings")),
        firms(field<double>(plan.attr("contagion"), "firms")),
        atoms(field<int>(plan, "atoms")),
        driver_factor(field<int>(plan, "driver_factor")),
        start(plan.attr("start")),
        equations(plan.attr("equations")),
        tallies(plan.attr("contagion").attr("tallies")),
        census(plan.attr("contagion").attr("census")),
        family(plan.attr("contagion").attr("family")),
        horizon(nb::cast<int>(plan.attr("horizon"))),
        noises(nb::cast<int>(plan.attr("noises"))),
        memory(int(history.shape(0))),
        variables(int(history.shape(1))),
        drivers(int(driver_factor.size())),
        cells(int(firms.size())),
        accounts(nb::cast<int>(plan.attr("contagion").attr("census").attr("shape")[1])) {}

  Array<double> history, knots, base, loadings, firms;
  Array<int> atoms, driver_factor;
  Sparse start, equations, tallies, census;
  FittedFamily family;
  int horizon, noises, memory, variables, drivers, cells, accounts;
};

class Simulation {
 public:
  Simulation(const Plan& plan, Shift& shift)
      : p_(plan),
        shift_(shift),
        variables_(std::size_t(p_.memory + p_.horizon) * p_.variables),
        inputs_(1 + std::max(p_.noises, p_.start.rows()), filled(1.0)),
        drivers_(p_.drivers),
        accounts_(p_.accounts) {
    for (std::size_t k = 0; k < p_.history.size(); ++k)
      variables_[k] = filled(p_.history.data()[k]);
  }

  // Writes `count` paths to arrays (horizon, drivers, paths) and (horizon, accounts, paths),
  // starting at `out` and `counted`.
  void run(Random random, double* out, double* counted, int count, std::size_t paths) {
    draw_start(random);
    for (int step = 0; step < p_.horizon; ++step) {
      Lanes* now = variables_.data() + std::size_t(p_.memory + step) * p_.variables;
      const std::uint64_t stream = 1 + std::uint64_t(step) * (p_.cells + 1);
      random.stream(stream);
      advance(step, random, now);
      evaluate_drivers(now);
      for (const Lanes& driver : drivers_) store(out, driver, count), out += paths;
      for (int cell = 0; cell < p_.cells && (step + 1 < p_.horizon || p_.accounts); ++cell) {
        random.stream(stream + 1 + cell);
        draw_defaults(step, cell, random, now);
      }
      for (Lanes& total : accounts_)
        store(counted, total, count), counted += paths, total = Lanes{};
    }
  }

 private:
  void draw_start(Random& random) {
    const int n = p_.start.rows(), m = n / 2;
    for (int k = 1; k <= n; ++k) inputs_[k] = shift_.normal_drawn_once(random, k - 1);
    products_.clear();
    for (int i = 0; i <= n; ++i) {
      for (int j = 0; j <= i; ++j) products_.push_back(inputs_[i] * inputs_[j]);
    }
    for (int k = 0; k < n; ++k) {
      variables_[(p_.memory - 2 + k / m) * p_.variables + k % m] =
          p_.start.dot(k, products_.data());
    }
  }

  void advance(int step, Random& random, Lanes* now) {
    for (int k = 0; k < p_.noises; ++k)
      inputs_[1 + k] = shift_.normal(random, step * p_.noises + k);
    const Lanes* past = now - p_.history.size();
    const int fresh = 1 + p_.noises;
    for (int v = 0; v < p_.variables; ++v) {
      Lanes value{};
      p_.equations.each(step * p_.variables + v, [&](int column, double weight) {
        value += weight * (column < fresh ? inputs_[column] : past[column - fresh]);
      });
      now[v] = value;
    }
  }

  void evaluate_drivers(const Lanes* now) {
    for (int k = 0; k < p_.drivers; ++k) {
      const int factor = p_.driver_factor.data()[k];
      drivers_[k] = factor < 0 ? filled(1.0) : now[factor];
    }
    multiply_by_atoms(p_.atoms, p_.knots, now, p_.variables, drivers_.data());
  }

  void draw_defaults(int step, int cell, Random& random, Lanes* now) {
    const std::size_t row = std::size_t(p_.base.shape(0) > 1 ? step : 0) * p_.cells + cell;
    Lanes signal = filled(p_.base.data()[row]);
    for (int k = 0; k < p_.drivers; ++k)
      signal += p_.loadings.data()[row * p_.drivers + k] * drivers_[k];
    const Cell at_risk{filled(p_.firms.data()[cell]), p_.family.shapes};
    Lanes defaults{}, data[kMostData];
    visit_as<Observes::defaults>(p_.family.density, [&](auto family) {
      defaults = family.draw(random, signal, p_.family.ready.of(cell), at_risk, data);
    });
    p_.tallies.scatter(cell, defaults, now);
    p_.census.scatter(cell, defaults, accounts_.data());
  }

  const Plan& p_;
  Shift& shift_;
  std::vector<Lanes> variables_, inputs_, drivers_, accounts_, products_;
};

auto simulate(nb::handle description, std::uint64_t seed, std::uint64_t first, std::size_t paths,
              nb::handle shifted) {
  const Plan plan(description);
  Shift shift(shifted);
  auto drivers = zeros<double>({std::size_t(plan.horizon), std::size_t(plan.drivers), paths});
  auto counted = zeros<double>({std::size_t(plan.horizon), std::size_t(plan.accounts), paths});
  {
    const nb::gil_scoped_release unlocked;
    Simulation simulation(plan, shift);
    for (std::size_t done = 0; done < paths && plan.drivers; done += kLanes) {
      const int count = int(std::min<std::size_t>(kLanes, paths - done));
      shift.take(done, count);
      simulation.run(random_for(seed, first + done), drivers.data() + done,
                     counted.data() + (plan.accounts ? done : 0), count, paths);
    }
  }
  return nb::make_tuple(drivers, counted);
}

const Export functions([](nb::module_& module) {
  module.def("state_space_paths", &simulate,
             nb::arg("plan"), nb::arg("seed"), nb::arg("first"), nb::arg("paths"),
             nb::arg("shift").none());
});

}  // namespace
}  // namespace kernel

// A family at given parameters, as `FittedFamily` in families/family.py.
#pragma once

#include <nanobind/stl/string.h>

#include "binding.hpp"
#include "families/all.hpp"

namespace kernel {

// Each number in every lane.
inline std::vector<Lanes> broadcast(const Array<double>& numbers) {
  std::vector<Lanes> lanes(numbers.size());
  for (std::size_t k = 0; k < lanes.size(); ++k) lanes[k] = filled(numbers.data()[k]);
  return lanes;
}

struct FittedFamily {
  explicit FittedFamily(nb::handle record)
      : FittedFamily(nb::cast<std::string>(record.attr("name")), field<double>(record, "shapes")) {}

  FittedFamily(const std::string& name, const Array<double>& own)
      : density(density_named(name)),
        shapes(int(own.shape(1))),
        ready(density, broadcast(own), int(own.shape(0)), shapes) {}

  Density density;
  int shapes;
  Prepared<Lanes> ready;
};

}  // namespace kernel

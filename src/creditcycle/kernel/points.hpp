// Tables with a row for each point, to and from vectors with a point in each lane.
#pragma once

#include <algorithm>

#include "binding.hpp"
#include "lanes.hpp"

namespace kernel {

// Up to one row of `table` a lane, from the row `first`. Spare lanes repeat the last row.
template <class V>
std::vector<V> into_lanes(const Array<double>& table, std::size_t first) {
  std::vector<V> columns(table.shape(1));
  for (int i = 0; i < width_of<V>; ++i) {
    const double* row = table.data() + std::min(first + i, table.shape(0) - 1) * columns.size();
    for (std::size_t k = 0; k < columns.size(); ++k) set_lane(columns[k], i, row[k]);
  }
  return columns;
}

template <class V>
void from_lanes(const std::vector<V>& columns, std::size_t first, std::size_t rows, double* table) {
  for (int i = 0; i < width_of<V> && first + i < rows; ++i) {
    double* row = table + (first + i) * columns.size();
    for (std::size_t k = 0; k < columns.size(); ++k) row[k] = lane(columns[k], i);
  }
}

}  // namespace kernel

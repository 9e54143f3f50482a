// The blocks of design/sample.py, which gives each array's meaning.
#pragma once

#include <nanobind/stl/string.h>

#include <algorithm>

#include "families/all.hpp"
#include "sparse.hpp"

namespace kernel {

class Block {
 public:
  explicit Block(nb::handle block)
      : density(density_named(nb::cast<std::string>(block.attr("density")))),
        offsets(block.attr("offsets")),
        loadings(block.attr("loadings")),
        dof(nb::cast<int>(block.attr("dof"))),
        start_(field<int>(block, "start")),
        pattern_(field<int>(block, "pattern")),
        group_(field<int>(block, "group")),
        shapes_(field<int>(block, "shapes")),
        data_(field<double>(block, "data")),
        width_(data_.shape(1)) {}

  int periods() const { return int(start_.size()) - 1; }
  int rows() const { return start(periods()); }
  int start(int period) const { return start_.data()[period]; }
  int pattern(int row) const { return pattern_.data()[row]; }
  int group(int row) const { return group_.data()[row]; }
  const double* data(int row) const { return data_.data() + row * width_; }
  int groups() const { return int(shapes_.shape(0)); }
  int shapes() const { return int(shapes_.shape(1)); }
  bool is_gaussian() const { return std::holds_alternative<Gaussian>(density); }

  // Rows that share a pattern are neighbours.
  int patterns_in(int period) const {
    const int *own = pattern_.data(), end = start(period + 1);
    int count = end > start(period);
    for (int row = start(period) + 1; row < end; ++row) count += own[row] != own[row - 1];
    return count;
  }

  // Whether two periods' rows have the same loadings and groups.
  bool same_cells(int one, int other) const {
    const auto same = [&](const int* own) {
      return std::equal(own + start(one), own + start(one + 1), own + start(other));
    };
    return start(one + 1) - start(one) == start(other + 1) - start(other) &&
           same(pattern_.data()) && same(group_.data());
  }

  template <class V>
  Prepared<V> prepare(const V* values) const {
    std::vector<V> own(shapes_.size());
    for (std::size_t k = 0; k < own.size(); ++k) own[k] = values[shapes_.data()[k]];
    return {density, own, groups(), shapes()};
  }

  // Adds derivatives in the groups' parameters, (groups, shapes), to those in `values`.
  template <class V>
  void scatter_shapes(const V* shapes_bar, V* values_bar) const {
    for (std::size_t k = 0; k < shapes_.size(); ++k) values_bar[shapes_.data()[k]] += shapes_bar[k];
  }

  Density density;
  Sparse offsets, loadings;
  int dof;

 private:
  Array<int> start_, pattern_, group_, shapes_;
  Array<double> data_;
  std::size_t width_;
};

inline std::vector<Block> blocks_of(nb::handle blocks) {
  std::vector<Block> all;
  for (const nb::handle block : blocks) all.emplace_back(block);
  require(!all.empty(), "a model needs a block");
  return all;
}

}  // namespace kernel

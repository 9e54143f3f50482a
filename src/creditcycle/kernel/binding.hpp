// What every file that Python calls needs: arrays in, arrays out, and a place in the module.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <algorithm>
#include <cstddef>
#include <initializer_list>
#include <stdexcept>
#include <string>
#include <vector>

#include "lanes.hpp"

namespace kernel {

namespace nb = nanobind;

// A read-only NumPy array in C order. It keeps the array alive, so destroy it with the GIL held.
template <class T>
using Array = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;

// One that the kernel fills.
using OutputArray = nb::ndarray<double, nb::c_contig, nb::device::cpu>;

// An array attribute of a Python record. A wrong type or order is an error, never a silent copy.
template <class T, class Kind = Array<T>>
KERNEL_SETUP Kind field(nb::handle record, const char* name) {
  Kind array;
  if (!nb::try_cast(record.attr(name), array, /*convert=*/false)) {
    throw std::invalid_argument(std::string(name) + " has the wrong type or is not in C order");
  }
  return array;
}

inline OutputArray output_field(nb::handle record, const char* name) {
  return field<double, OutputArray>(record, name);
}

// A new NumPy array, every number of which the caller writes.
template <class T>
__attribute__((noinline)) nb::ndarray<nb::numpy, T> empty(
    std::initializer_list<std::size_t> shape) {
  std::size_t size = 1;
  for (const std::size_t extent : shape) size *= extent;
  T* data = new T[size];
  nb::capsule owner(data, [](void* memory) noexcept { delete[] static_cast<T*>(memory); });
  return nb::ndarray<nb::numpy, T>(data, shape, owner);
}

// One of zeros. Take `.data()` and fill it with the GIL released.
template <class T>
__attribute__((noinline)) nb::ndarray<nb::numpy, T> zeros(
    std::initializer_list<std::size_t> shape) {
  auto array = empty<T>(shape);
  std::fill_n(array.data(), array.size(), T{});
  return array;
}

[[noreturn]] KERNEL_SETUP inline void refuse(const char* message) {
  throw std::invalid_argument(message);
}

inline void require(bool condition, const char* message) {
  if (!condition) refuse(message);
}

// Whether all are places in an array of this size.
inline bool below(const Array<int>& places, std::size_t size) {
  return std::all_of(places.data(), places.data() + places.size(),
                     [&](int place) { return std::size_t(place) < size; });
}

// `const Export name([](nb::module_& module) { module.def(...); });` at the foot of a file.
struct Export {
  using Add = void (*)(nb::module_&);

  explicit Export(Add add) { all().push_back(add); }

  static std::vector<Add>& all() {
    static std::vector<Add> exports;
    return exports;
  }
};

}  // namespace kernel

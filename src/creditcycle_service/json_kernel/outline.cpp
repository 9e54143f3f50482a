// What the brackets and commas of a text say, from its chunks in order.
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cstdint>
#include <vector>

#include "scan.hpp"

namespace json_kernel {
namespace {

constexpr int most_nesting = 32;

class Outline {
 public:
  std::int64_t size = 0, nesting = 0, longest_field = 0;

  std::int64_t memory() const { return 2 * size + 60 * commas_ + 200 * containers_; }

  std::vector<std::int64_t> cuts(std::size_t depth, std::int64_t start, std::int64_t end) const {
    const auto& all = cuts_.at(depth);
    const auto first = std::lower_bound(all.begin(), all.end(), start);
    return {first, std::lower_bound(first, all.end(), end)};
  }

  void add(const nb::bytes& chunk) {
    const char *const start = chunk.c_str(), *const end = start + chunk.size(), *at = start;
    std::array<int, most_nesting + 1> cuts_made{};
    if (in_string_ && at < end) at = after_string(at + escaped_, end);
    while ((at = marks.first(at, end)) < end) {
      const char mark = *at++;
      if (mark == '"') {
        at = after_string(at, end);
      } else if (mark == ',') {
        add_comma(size + (at - 1 - start), cuts_made);
      } else if (mark == '[' || mark == '{') {
        ++containers_;
        nesting = std::max(nesting, ++depth_);
      } else {
        --depth_;
      }
    }
    size += end - start;
    longest_field = std::max(longest_field, commas_in_field_ + 1);
  }

 private:
  const char* after_string(const char* at, const char* end) {
    at = closing_quote(at, end, escaped_);
    in_string_ = at == end;
    return in_string_ ? end : at + 1;
  }

  void add_comma(std::int64_t place, std::array<int, most_nesting + 1>& cuts_made) {
    ++commas_;
    if (depth_ < 1 || depth_ > most_nesting) return;
    if (cuts_made[depth_] < 2) {
      ++cuts_made[depth_];
      cuts_[depth_].push_back(place);
    } else {
      cuts_[depth_].back() = place;
    }
    if (depth_ == 2) ++commas_in_field_;
    if (depth_ == 1) {
      longest_field = std::max(longest_field, commas_in_field_ + 1);
      commas_in_field_ = 0;
    }
  }

  std::array<std::vector<std::int64_t>, most_nesting + 1> cuts_;
  std::int64_t commas_ = 0, containers_ = 0, depth_ = 0, commas_in_field_ = 0;
  bool in_string_ = false, escaped_ = false;
};

}  // namespace

void add_outline(nb::module_& module) {
  module.attr("MOST_NESTING") = most_nesting;
  nb::class_<Outline>(module, "Outline")
      .def(nb::init<>())
      .def("add", &Outline::add)
      .def("cuts", &Outline::cuts)
      .def_ro("size", &Outline::size)
      .def_ro("nesting", &Outline::nesting)
      .def_ro("longest_field", &Outline::longest_field)
      .def_prop_ro("memory", &Outline::memory);
}

}  // namespace json_kernel

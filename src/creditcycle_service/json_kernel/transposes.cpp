// A table's JSON by row, from that by column, and back. The values' texts are moved as they are.
#include <nanobind/ndarray.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <functional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "scan.hpp"

namespace json_kernel {
namespace {

constexpr std::size_t most_distinct = 32;

// By a loop in place, which for a few bytes is quicker than calling memcmp.
bool is_same(std::string_view one, std::string_view other) {
  return std::equal(one.begin(), one.end(), other.begin(), other.end(), std::equal_to<>());
}

// Reads a text from the front. A token that is not there comes back empty.
class Reader {
 public:
  explicit Reader(std::string_view text) : at_(text.data()), end_(at_ + text.size()) {}

  bool is_done() { return skip_space() == end_; }

  bool takes(char mark) {
    if (skip_space() == end_ || *at_ != mark) return false;
    ++at_;
    return true;
  }

  // Exactly these bytes, with no space before them.
  bool takes(std::string_view text) {
    if (!is_same(since(at_, end_).substr(0, text.size()), text)) return false;
    at_ += text.size();
    return true;
  }

  std::string_view string() {
    const char* start = skip_space();
    if (!takes('"')) return {};
    bool escaped;
    at_ = closing_quote(at_, end_, escaped);
    return at_ == end_ ? std::string_view() : since(start, ++at_);
  }

  // Up to the comma or bracket that follows it. Inside, only quotes and brackets are looked at.
  std::string_view value() {
    const char* start = skip_space();
    for (int depth = 0; (at_ = marks.first(at_, end_)) < end_;) {
      if (*at_ == '"') {
        if (string().empty()) return {};
        continue;
      }
      if (*at_ == '[' || *at_ == '{') {
        ++depth;
      } else if (depth == 0) {
        return since(start, at_);
      } else if (*at_ != ',') {
        --depth;
      }
      ++at_;
    }
    return {};
  }

  // A key with its colon.
  std::string_view key() {
    const char* start = skip_space();
    return !string().empty() && takes(':') ? since(start, at_) : std::string_view();
  }

  const char* skip_space() {
    static constexpr Bytes space(" \t\r\n");
    return at_ = space.first_other(at_, end_);
  }

 private:
  static std::string_view since(const char* start, const char* end) {
    return {start, static_cast<std::size_t>(end - start)};
  }

  const char *at_, *end_;
};

using Texts = std::vector<std::string_view>;

// While a column has few distinct values, as one of ratings has, each is kept and parsed only once.
struct Column {
  std::string_view key;
  Texts values;
  std::vector<std::uint8_t> places;  // of each row among the `values`; empty once they are many

  void add(std::string_view value) {
    if (places.empty() && !values.empty()) return values.push_back(value);
    const auto is_it = [&](std::string_view known) { return is_same(known, value); };
    const std::size_t place = std::find_if(values.begin(), values.end(), is_it) - values.begin();
    if (place == values.size()) values.push_back(value);
    places.push_back(place);
    if (values.size() <= most_distinct) return;
    Texts all;
    for (const std::uint8_t each : std::exchange(places, {})) all.push_back(values[each]);
    values = std::move(all);
  }
};

// False unless all rows have the first one's keys, written alike and in its order.
bool read_rows(Reader reader, std::size_t most_fields, std::vector<Column>& columns) {
  bool is_first = true;
  do {
    std::size_t field = 0;
    if (!reader.takes('{')) return false;
    do {
      if (is_first) columns.push_back({reader.key(), {}, {}});
      if (field == columns.size() || field == most_fields) return false;
      Column& column = columns[field++];
      reader.skip_space();
      if (is_first ? column.key.empty() : !reader.takes(column.key)) return false;
      const std::string_view value = reader.value();
      if (value.empty()) return false;
      column.add(value);
    } while (reader.takes(','));
    if (field < columns.size() || !reader.takes('}')) return false;
    is_first = false;
  } while (reader.takes(','));
  return reader.is_done();
}

// Most pieces are so short that calling memcpy would take longer than the copy.
void copy(std::string_view piece, char* to) {
  const char* from = piece.data();
  const std::size_t size = piece.size();
  const auto both_ends = [&](std::size_t width) {
    std::memcpy(to, from, width);
    std::memcpy(to + size - width, from + size - width, width);
  };
  if (size > 32)
    std::memcpy(to, from, size);
  else if (size >= 16)
    both_ends(16);
  else if (size >= 8)
    both_ends(8);
  else
    for (std::size_t k = 0; k < size; ++k) to[k] = from[k];
}

// `write(put)` is called twice, to measure the text and then to fill it in, without the GIL.
template <class Write>
nb::bytes written(Write write) {
  std::size_t size = 0;
  write([&](std::string_view piece) { size += piece.size(); });
  PyObject* text = PyBytes_FromStringAndSize(nullptr, size);
  if (!text) throw nb::python_error();
  {
    char* to = PyBytes_AsString(text);
    const nb::gil_scoped_release unlocked;
    write([&](std::string_view piece) { copy(piece, std::exchange(to, to + piece.size())); });
  }
  return nb::steal<nb::bytes>(text);
}

nb::list by_column(const nb::bytes& rows, std::size_t most_fields) {
  std::vector<Column> columns;
  nb::list found;
  if (!read_rows(Reader(view_of(rows)), most_fields, columns)) return found;
  for (const Column& column : columns) {
    const nb::bytes text = written([&](auto put) {
      put("{");
      put(column.key);
      for (const std::string_view& value : column.values) {
        put(&value == &column.values[0] ? "[" : ",");
        put(value);
      }
      put("]}");
    });
    found.append(nb::make_tuple(text, nb::bytes(column.places.data(), column.places.size())));
  }
  return found;
}

Texts items_of(std::string_view array, std::size_t expected) {
  Reader reader(array);
  Texts items;
  items.reserve(expected);
  if (reader.takes('[')) {
    do items.push_back(reader.value());
    while (reader.takes(','));
  }
  if (items.size() != expected) throw std::invalid_argument("a column has the wrong length");
  return items;
}

using Kinds = nb::ndarray<const std::intptr_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Field = std::tuple<nb::bytes, nb::bytes, bool>;

// All that rows of one kind share up to the next value of their own, and that value.
struct Run {
  std::vector<std::string> shared;  // (kinds,)
  Texts own;                        // (rows,)
};

nb::bytes by_row(const std::vector<Field>& fields, const nb::bytes& closing, const Kinds& kinds) {
  const std::size_t rows = kinds.size();
  const std::intptr_t* kind = kinds.data();
  std::size_t count = 0;
  for (std::size_t row = 0; row < rows; ++row) {
    if (kind[row] < 0) throw std::invalid_argument("a kind is negative");
    count = std::max<std::size_t>(count, kind[row] + 1);
  }
  const Run blank{std::vector<std::string>(count), {}};
  std::vector<Run> runs{blank};
  for (const auto& [lead, array, is_shared] : fields) {
    Texts values = items_of(view_of(array), is_shared ? count : rows);
    for (std::size_t k = 0; k < count; ++k) {
      runs.back().shared[k].append(view_of(lead)).append(is_shared ? values[k] : "");
    }
    if (is_shared) continue;
    runs.back().own = std::move(values);
    runs.push_back(blank);
  }
  for (std::string& each : runs.back().shared) each += view_of(closing);
  return written([&](auto put) {
    for (std::size_t row = 0; row < rows; ++row) {
      put(row ? "," : "[");
      for (const Run& run : runs) {
        put(run.shared[kind[row]]);
        if (!run.own.empty()) put(run.own[row]);
      }
    }
    put("]");
  });
}

}  // namespace

void add_transposes(nb::module_& module) {
  module.def("by_column", &by_column);
  module.def("by_row", &by_row);
}

}  // namespace json_kernel

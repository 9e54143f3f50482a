// Finding where the tokens of a JSON text end. What they mean is left to orjson.
#pragma once

#include <nanobind/nanobind.h>

#include <array>
#include <string_view>

namespace json_kernel {

namespace nb = nanobind;

void add_outline(nb::module_& module);
void add_transposes(nb::module_& module);

class Bytes {
 public:
  constexpr explicit Bytes(std::string_view members) {
    for (const char member : members) has_[static_cast<unsigned char>(member)] = true;
  }

  bool has(char byte) const { return has_[static_cast<unsigned char>(byte)]; }

  // Each returns `end` if there is none.
  const char* first(const char* at, const char* end) const {
    while (at < end && !has(*at)) ++at;
    return at;
  }

  const char* first_other(const char* at, const char* end) const {
    while (at < end && has(*at)) ++at;
    return at;
  }

 private:
  std::array<bool, 256> has_{};
};

// What gives a text its structure, outside strings.
inline constexpr Bytes marks("\"[]{},");

// From inside a string, its closing quote. Without one it is `end`, and `escaped` then says
// whether the text stopped right after a backslash.
inline const char* closing_quote(const char* at, const char* end, bool& escaped) {
  static constexpr Bytes stops("\"\\");
  escaped = false;
  while ((at = stops.first(at, end)) < end && *at == '\\') {
    escaped = at + 1 == end;
    at += escaped ? 1 : 2;
  }
  return at;
}

inline std::string_view view_of(const nb::bytes& text) { return {text.c_str(), text.size()}; }

}  // namespace json_kernel

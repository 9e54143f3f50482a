// Asks the processor what it can run, before any module that needs it is loaded.
#include <nanobind/nanobind.h>

#include <string_view>

namespace {

bool supports(const char* instruction_set) {
  const std::string_view name = instruction_set;
#if defined(__x86_64__)
  if (name == "avx2") return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (name == "avx512") {
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
  }
#endif
  return name == "portable";
}

}  // namespace

NB_MODULE(_cpu, module) { module.def("supports", &supports); }

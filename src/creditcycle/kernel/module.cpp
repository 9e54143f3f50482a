// The extension module. Each source file adds its own functions through an `Export`.
#include <cstdlib>

#include "binding.hpp"

namespace {

// glibc hands freed memory back to the system unless it has once freed a larger block. Faulting the
// same few megabytes in again at each call would take as long as the arithmetic.
void keep_freed_memory() {
  void* volatile block = std::malloc(30 << 20);
  std::free(block);
}

}  // namespace

// NB_MODULE pastes its argument into other names, so the macro is expanded one level up.
#define DEFINE_MODULE(name) NB_MODULE(name, module)

DEFINE_MODULE(KERNEL_MODULE) {
  keep_freed_memory();
  for (const auto add : kernel::Export::all()) add(module);
}

// The extension module. Each source file adds its own functions through an `Export`.
#include "binding.hpp"

// NB_MODULE pastes its argument into other names, so the macro is expanded one level up.
#define DEFINE_MODULE(name) NB_MODULE(name, module)

DEFINE_MODULE(KERNEL_MODULE) {
  for (const auto add : kernel::Export::all()) add(module);
}

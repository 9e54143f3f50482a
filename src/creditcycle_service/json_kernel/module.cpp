// The parts of reading and writing JSON that visit every byte. `_json_kernel.pyi` documents them.
#include "scan.hpp"

NB_MODULE(_json_kernel, module) {
  json_kernel::add_outline(module);
  json_kernel::add_transposes(module);
}

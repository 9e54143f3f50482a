// Weighted sums, over paths, of what each label loses on a path and of its square.
#include <cstdlib>
#include <memory>

#include "binding.hpp"

namespace kernel {
namespace {

// Items come in runs of so many paths, and in any order within a run.
constexpr int kRun = 8;
constexpr int kLinear = 3;

// Items (items,) say which account lost how much on which path. For each label, with x its loss on
// a path, returns the sums of x times the first three `factors` (paths, 4), and of x² times the last.
auto label_sums(Array<int> path, Array<int> account, Array<double> loss, Array<int> label_of,
                std::size_t labels, Array<double> factors) {
  auto sums = zeros<double>({labels, kLinear + 1});
  const nb::gil_scoped_release unlocked;
  // Of a million labels, a run touches few. The others' pages are never mapped.
  const std::unique_ptr<double, decltype(&std::free)> memory(
      static_cast<double*>(std::calloc(labels * kRun, sizeof(double))), &std::free);
  if (!memory) throw std::bad_alloc();
  double* const lost = memory.get();
  const int *paths = path.data(), *accounts = account.data(), *own = label_of.data();
  std::vector<std::size_t> touched;
  for (std::size_t k = 0; k < loss.size();) {
    const int run = paths[k] / kRun;
    for (; k < loss.size() && paths[k] / kRun == run; ++k) {
      const std::size_t slot = std::size_t(own[accounts[k]]) * kRun + paths[k] % kRun;
      if (lost[slot] == 0) touched.push_back(slot);
      lost[slot] += loss.data()[k];
    }
    for (const std::size_t slot : touched) {
      const double x = lost[slot];
      const double* factor = factors.data() + (run * kRun + slot % kRun) * (kLinear + 1);
      double* sum = sums.data() + slot / kRun * (kLinear + 1);
      for (int j = 0; j < kLinear; ++j) sum[j] += factor[j] * x;
      sum[kLinear] += factor[kLinear] * x * x;
      lost[slot] = 0;
    }
    touched.clear();
  }
  return sums;
}

const Export functions([](nb::module_& module) { module.def("label_sums", &label_sums); });

}  // namespace
}  // namespace kernel

// std::thread rather than OpenMP, whose pool hangs after a fork.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <mutex>
#include <thread>
#include <vector>

namespace kernel {

// task(0), ..., task(count − 1), each on whichever thread is free. Rethrows a task's exception.
template <class Task>
void in_threads(int count, int threads, const Task& task) {
  std::atomic<int> next{0};
  std::exception_ptr failure;
  std::mutex lock;
  const auto work = [&] {
    try {
      for (int k = next++; k < count; k = next++) task(k);
    } catch (...) {
      const std::lock_guard<std::mutex> guard(lock);
      failure = std::current_exception();
    }
  };
  std::vector<std::thread> helpers;
  for (int t = 1; t < std::min(threads, count); ++t) helpers.emplace_back(work);
  work();
  for (std::thread& helper : helpers) helper.join();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace kernel

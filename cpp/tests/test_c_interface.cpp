// The C interface: statuses in place of exceptions, and many threads at once.
#include <atomic>
#include <cstdlib>
#include <cstring>
#include <new>
#include <thread>

#include "check.hpp"
#include "creditmig/creditmig.h"

namespace {

std::atomic<bool> out_of_memory{false};

void bad_arguments_get_a_status() {
  double a[] = {0.2, 0.8, 0.8, 0.2}, result[4];
  creditmig_detail detail;
  CHECK(creditmig_logm(a, result, 2, 1, &detail) == CREDITMIG_NEGATIVE_EIGENVALUE);
  CHECK(std::abs(detail.eigenvalue + 0.6) < 1e-14);
  CHECK(std::strstr(creditmig_message(CREDITMIG_NEGATIVE_EIGENVALUE), "negative eigenvalue"));
  CHECK(creditmig_expm(nullptr, result, 2, 1, nullptr) == CREDITMIG_INVALID_ARGUMENT);
  CHECK(creditmig_expm(a, result, SIZE_MAX, 1, nullptr) == CREDITMIG_INVALID_ARGUMENT);
  CHECK(creditmig_expm(a, result, 2, SIZE_MAX, nullptr) == CREDITMIG_INVALID_ARGUMENT);
  CHECK(creditmig_expm(nullptr, nullptr, 2, 0, nullptr) == CREDITMIG_OK);
  const creditmig_hmm empty{0, 2, a, a, a};
  const int32_t code = 0;
  CHECK(creditmig_hmm_filter(&empty, &code, 1, 1, result, nullptr, 1, nullptr) ==
        CREDITMIG_INVALID_ARGUMENT);
  CHECK(creditmig_hmm_filter(nullptr, &code, 1, 1, result, nullptr, 1, nullptr) ==
        CREDITMIG_INVALID_ARGUMENT);
}

void no_exception_gets_out() {
  double a[] = {0.5, 0.5, 0.5, 0.5}, result[4];
  const creditmig_hmm model{2, 2, a, a, a};
  const int32_t code = 0;
  out_of_memory = true;
  const int first = creditmig_expm(a, result, 2, 1, nullptr);
  const int second = creditmig_hmm_filter(&model, &code, 1, 1, result, nullptr, 2, nullptr);
  out_of_memory = false;
  CHECK(first == CREDITMIG_OUT_OF_MEMORY && second == CREDITMIG_OUT_OF_MEMORY);
}

void threads_do_not_disturb_one_another() {
  std::atomic<int> wrong{0};
  std::vector<std::thread> threads;
  for (int k = 1; k <= 8; ++k) {
    threads.emplace_back([k, &wrong] {
      for (int repeat = 0; repeat < 500; ++repeat) {
        double a[] = {-0.1 * k, 0.1 * k, 0, 0};
        wrong += creditmig_expm(a, a, 2, 1, nullptr) || std::abs(a[0] - std::exp(-0.1 * k)) > 1e-15;
        wrong += creditmig_logm(a, a, 2, 1, nullptr) || std::abs(a[1] - 0.1 * k) > 1e-14;
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  CHECK(wrong == 0);
}

}  // namespace

// Every workspace is an array.
void* operator new[](std::size_t size) {
  if (out_of_memory) throw std::bad_alloc();
  return operator new(size);
}
void operator delete[](void* memory) noexcept { operator delete(memory); }
void operator delete[](void* memory, std::size_t) noexcept { operator delete(memory); }

int main() {
  bad_arguments_get_a_status();
  no_exception_gets_out();
  threads_do_not_disturb_one_another();
  return check::failures != 0;
}

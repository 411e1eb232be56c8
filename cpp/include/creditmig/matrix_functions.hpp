// Exponential, logarithm and powers of stacks of real square matrices.
//
// Every array holds `count` matrices of n by n doubles, row by row, with no padding. The caller
// owns them all. An output may be the same array as an input. The functions keep no state and may
// be called from many threads at once. They throw only std::bad_alloc.
#pragma once

#include <cstddef>

namespace creditmig {

enum class Status : int {
  ok = 0,
  not_finite = 1,           // an input holds NaN or infinity
  singular = 2,             // no logarithm or inverse exists, to working precision
  negative_eigenvalue = 3,  // the principal logarithm is not real
  overflow = 4,             // the result is too large for a double
  inaccurate = 5,           // the result failed its own check
};

// Work stops at the first matrix that fails; the results before it are complete.
struct [[nodiscard]] Outcome {
  Status status = Status::ok;
  std::size_t index = 0;  // the matrix that failed
  double eigenvalue = 0;  // the culprit, for Status::negative_eigenvalue

  explicit operator bool() const noexcept { return status == Status::ok; }
};

// exp(A). Where A has no negative entry off its diagonal, as in a generator, the result has no
// negative entry, and its small entries keep their relative accuracy.
Outcome expm(const double* a, double* result, std::size_t n, std::size_t count = 1);

// exp(A), and the derivative of exp(A + tE) at t = 0.
Outcome expm_frechet(const double* a, const double* e, double* result, double* derivative,
                     std::size_t n, std::size_t count = 1);

// The principal logarithm of A.
Outcome logm(const double* a, double* result, std::size_t n, std::size_t count = 1);

// The principal power exp(p log A). A whole p needs no logarithm, so any spectrum will do.
Outcome fractional_power(const double* a, double p, double* result, std::size_t n,
                         std::size_t count = 1);

// The code path in use: "avx512", "avx2" or "baseline". It is the widest that the processor has,
// up to the one named by the environment variable CREDITMIG_ISA, which is read once.
const char* instruction_set() noexcept;

}  // namespace creditmig

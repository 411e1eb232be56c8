// Exponential, logarithm and powers of stacks of real square matrices.
//
// Every array holds `count` matrices of n by n doubles, row by row, with no padding. The caller
// owns them all. An output may be the same array as an input. The functions keep no state and may
// be called from many threads at once. They throw only std::bad_alloc. When a matrix fails, the
// results before it are complete.
#pragma once

#include <cstddef>

#include "creditmig/outcome.hpp"

namespace creditmig {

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

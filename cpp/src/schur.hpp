// The slow, careful route for matrices that the fast kernels cannot vouch for.
#pragma once

#include <cstddef>

#include "creditmig/matrix_functions.hpp"

namespace creditmig::detail {

// Rows of `a` and `result` are `stride` doubles apart.
Outcome schur_logm(const double* a, double* result, std::ptrdiff_t n, std::ptrdiff_t stride);
Outcome checked_inverse(const double* a, double* result, std::ptrdiff_t n, std::ptrdiff_t stride);

}  // namespace creditmig::detail

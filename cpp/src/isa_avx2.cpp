// The kernels for AVX2 with FMA.
#include "isa.hpp"

#if CREDITMIG_X86
namespace creditmig::detail {
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

namespace avx2 {
constexpr int lanes = 4, registers = 16;
#include "kernels/stacks.hpp"
}  // namespace avx2

#if defined(__clang__)
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const Kernels avx2_kernels{"avx2", avx2::expm_stack, avx2::logm_stack, avx2::power_stack,
                           avx2::hmm_stripe};
}  // namespace creditmig::detail
#endif

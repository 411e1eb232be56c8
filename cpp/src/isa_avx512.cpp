// The kernels for AVX-512.
#include "isa.hpp"

#if CREDITMIG_X86
namespace creditmig::detail {
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma"))), \
                             apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx512f,avx512dq,avx512vl,avx2,fma")
#endif

namespace avx512 {
constexpr int lanes = 8, registers = 32;
#include "kernels/stacks.hpp"
}  // namespace avx512

#if defined(__clang__)
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const Kernels avx512_kernels{"avx512", avx512::expm_stack, avx512::logm_stack, avx512::power_stack,
                             avx512::hmm_stripe};
}  // namespace creditmig::detail
#endif

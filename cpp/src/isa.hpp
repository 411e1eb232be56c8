// The kernels are compiled once per instruction set; this is what each compilation exports.
#pragma once

// Standard headers come before any target pragma, so that the inline functions which the linker
// shares between compilations never hold instructions that a processor may lack.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <limits>
#include <memory>
#include <utility>

#include "creditmig/matrix_functions.hpp"
#include "hmm_job.hpp"
#include "pade.hpp"
#include "schur.hpp"

#if defined(__x86_64__)
#define CREDITMIG_X86 1
#else
#define CREDITMIG_X86 0
#endif

namespace creditmig::detail {

struct Kernels {
  const char* name;
  decltype(&creditmig::expm_frechet) expm;  // a null direction asks for the exponential alone
  decltype(&creditmig::logm) logm;
  decltype(&creditmig::fractional_power) power;
  Outcome (*hmm)(const HmmJob& job, std::size_t first, std::size_t last, double* sums);
};

const Kernels& kernels() noexcept;  // those that suit this processor

extern const Kernels baseline_kernels;
#if CREDITMIG_X86
extern const Kernels avx2_kernels;
extern const Kernels avx512_kernels;
#endif

}  // namespace creditmig::detail

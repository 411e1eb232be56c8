// The kernels for any processor: SSE2 on x86-64, NEON on aarch64.
#include "isa.hpp"

namespace creditmig::detail {
namespace baseline {
constexpr int lanes = 2, registers = CREDITMIG_X86 ? 16 : 32;
#include "kernels/stacks.hpp"
}  // namespace baseline

const Kernels baseline_kernels{"baseline", baseline::expm_stack, baseline::logm_stack,
                               baseline::power_stack, baseline::hmm_stripe};
}  // namespace creditmig::detail

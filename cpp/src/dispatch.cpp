// The matrix functions, each sent to the kernels that suit this processor.
#include <cstdlib>
#include <string_view>

#include "isa.hpp"

namespace creditmig {
namespace {

const detail::Kernels& choose_kernels() noexcept {
#if CREDITMIG_X86
  const char* setting = std::getenv("CREDITMIG_ISA");
  const std::string_view ceiling = setting ? setting : "";
  __builtin_cpu_init();
  if (ceiling != "baseline" && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl");
    return wide && ceiling != "avx2" ? detail::avx512_kernels : detail::avx2_kernels;
  }
#endif
  return detail::baseline_kernels;
}

}  // namespace

const detail::Kernels& detail::kernels() noexcept {
  static const Kernels& chosen = choose_kernels();
  return chosen;
}

using detail::kernels;

Outcome expm(const double* a, double* result, std::size_t n, std::size_t count) {
  return n && count ? kernels().expm(a, nullptr, result, nullptr, n, count) : Outcome{};
}

Outcome expm_frechet(const double* a, const double* e, double* result, double* derivative,
                     std::size_t n, std::size_t count) {
  return n && count ? kernels().expm(a, e, result, derivative, n, count) : Outcome{};
}

Outcome logm(const double* a, double* result, std::size_t n, std::size_t count) {
  return n && count ? kernels().logm(a, result, n, count) : Outcome{};
}

Outcome fractional_power(const double* a, double p, double* result, std::size_t n,
                         std::size_t count) {
  return n && count ? kernels().power(a, p, result, n, count) : Outcome{};
}

const char* instruction_set() noexcept { return kernels().name; }

}  // namespace creditmig

// A C++ engine: the monthly root of an annual matrix, and the quality behind an issuer's ratings.
#include <array>
#include <creditmig/hidden_markov.hpp>
#include <creditmig/matrix_functions.hpp>
#include <cstdio>

int main() {
  const std::array<double, 9> annual{0.9, 0.08, 0.02, 0.1, 0.8, 0.1, 0, 0, 1};
  std::array<double, 9> monthly;
  if (!creditmig::fractional_power(annual.data(), 1.0 / 12, monthly.data(), 3)) return 1;

  const std::array<double, 3> initial{0.5, 0.5, 0};
  const std::array<double, 9> emission{0.9, 0.1, 0, 0.2, 0.8, 0, 0, 0, 1};
  const std::array<int, 4> ratings{0, 1, -1, 1};
  const creditmig::hmm::Model model{3, 3, initial.data(), annual.data(), emission.data()};
  std::array<double, 12> quality;
  double log_likelihood;
  const auto outcome =
      creditmig::hmm::smooth(model, {ratings.data(), 1, 4}, &log_likelihood, quality.data());
  if (!outcome) {
    std::fprintf(stderr, "status %d in period %zu\n", static_cast<int>(outcome.status),
                 outcome.period);
    return 1;
  }
  for (double p : monthly) std::printf("%.17g\n", p);
  for (double p : quality) std::printf("%.17g\n", p);
  std::printf("%.17g\n", log_likelihood);
}

// Coefficients of the Pade approximants, derived at compile time.
#pragma once

#include <array>

namespace creditmig::detail {

// exp(x) ~ p(x) / p(-x), with p of the given degree and p(0) = 1.
struct ExpPade {
  int degree;
  std::array<double, 14> p;
  double remainder;  // the error is about remainder * x^(2 degree + 1)
};

constexpr ExpPade exp_pade(int m) {
  ExpPade pade{m, {1}, 0};
  long double coefficient = 1;
  for (int k = 1; k <= m; ++k) {
    coefficient *= static_cast<long double>(m - k + 1) / (k * (2 * m - k + 1));
    pade.p[k] = static_cast<double>(coefficient);
  }
  pade.remainder = static_cast<double>(coefficient * coefficient / (2 * m + 1));
  return pade;
}

// atanh(z) ~ z p(z^2) / q(z^2): a convergent of Gauss's continued fraction. With
// z = x / (2 + x), twice this is the diagonal Pade approximant of log(1 + x) of order 2 degree + 1.
struct AtanhPade {
  std::array<double, 9> p, q;
};

constexpr AtanhPade atanh_pade(int degree) {
  long double p[18][9] = {{0}, {1}}, q[18][9] = {{1}, {1}};
  const int order = 2 * degree + 1;
  for (int k = 1; k < order; ++k) {
    const long double partial = static_cast<long double>(k * k) / (4 * k * k - 1);
    for (int j = 0; j <= degree; ++j) {
      p[k + 1][j] = p[k][j] - (j ? partial * p[k - 1][j - 1] : 0);
      q[k + 1][j] = q[k][j] - (j ? partial * q[k - 1][j - 1] : 0);
    }
  }
  AtanhPade pade{};
  for (int j = 0; j <= degree; ++j) {
    pade.p[j] = static_cast<double>(p[order][j]);
    pade.q[j] = static_cast<double>(q[order][j]);
  }
  return pade;
}

}  // namespace creditmig::detail

// The matrix functions against closed forms and a Taylor series, with no Python.
#include <random>

#include "check.hpp"
#include "creditmig/matrix_functions.hpp"

namespace {

using creditmig::Status;
using Matrix = std::vector<double>;

Matrix random_generator(std::size_t n, std::mt19937& random) {
  Matrix q(n * n);
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j < n; ++j) {
      if (j == i) continue;
      q[i * n + j] = static_cast<double>(random() % 1000) / (1000.0 * n);
      q[i * n + i] -= q[i * n + j];
    }
  }
  return q;
}

Matrix taylor_exponential(const Matrix& a, std::size_t n) {
  std::vector<long double> term(n * n);
  for (std::size_t i = 0; i < n; ++i) term[i * n + i] = 1;
  auto sum = term;
  for (int order = 1; order < 40; ++order) {
    std::vector<long double> next(n * n);
    for (std::size_t k = 0; k < n * n; ++k) {
      for (std::size_t m = 0; m < n; ++m) next[k] += term[k / n * n + m] * a[m * n + k % n] / order;
      sum[k] += next[k];
    }
    term = next;
  }
  return {sum.begin(), sum.end()};
}

void every_size_matches_the_taylor_series() {
  std::mt19937 random(1);
  for (std::size_t n = 1; n <= 35; ++n) {
    const Matrix q = random_generator(n, random), expected = taylor_exponential(q, n);
    Matrix p(n * n), back(n * n), root(n * n), half = q;
    CHECK(creditmig::expm(q.data(), p.data(), n));
    CHECK(check::close(p, expected, 1e-14));
    CHECK(creditmig::logm(expected.data(), back.data(), n));
    CHECK(check::close(back, q, 1e-14));
    for (double& rate : half) rate /= 2;
    CHECK(creditmig::fractional_power(expected.data(), 0.5, root.data(), n));
    CHECK(check::close(root, taylor_exponential(half, n), 1e-14));
  }
}

void the_derivative_along_the_identity_is_the_exponential() {
  const Matrix turn{0, 2, -2, 0}, identity{1, 0, 0, 1};
  const Matrix rotation{std::cos(2.0), std::sin(2.0), -std::sin(2.0), std::cos(2.0)};
  Matrix result(4), derivative(4);
  CHECK(creditmig::expm_frechet(turn.data(), identity.data(), result.data(), derivative.data(), 2));
  CHECK(check::close(result, rotation, 1e-15));
  CHECK(check::close(derivative, rotation, 1e-15));
}

void an_output_may_be_its_input() {
  Matrix a{0, 3, 0, 0};
  CHECK(creditmig::expm(a.data(), a.data(), 2));
  CHECK(check::close(a, {1, 3, 0, 1}, 1e-14));
}

void a_failure_names_its_matrix() {
  const Matrix stack{1, 0, 0, 1, 0.2, 0.8, 0.8, 0.2}, singular{0.5, 0.5, 0.5, 0.5};
  const Matrix huge{1000}, missing{std::nan("")};
  Matrix result(8);
  const creditmig::Outcome outcome = creditmig::logm(stack.data(), result.data(), 2, 2);
  CHECK(outcome.status == Status::negative_eigenvalue && outcome.index == 1);
  CHECK(std::abs(outcome.eigenvalue + 0.6) < 1e-14);
  CHECK(creditmig::logm(singular.data(), result.data(), 2).status == Status::singular);
  CHECK(creditmig::expm(huge.data(), result.data(), 1).status == Status::overflow);
  CHECK(creditmig::expm(missing.data(), result.data(), 1).status == Status::not_finite);
  CHECK(creditmig::expm(nullptr, nullptr, 0, 0));
}

}  // namespace

int main() {
  every_size_matches_the_taylor_series();
  the_derivative_along_the_identity_is_the_exponential();
  an_output_may_be_its_input();
  a_failure_names_its_matrix();
  return check::failures != 0;
}

// Eigen's MatrixFunctions on stacks, as the peer of the matrix core.
#include <unsupported/Eigen/MatrixFunctions>

namespace {

// A stack of rows read as columns is the transpose, whose function is the result's transpose.
template <int N, class Function>
void each(const double* a, double* result, int n, int count, Function function) {
  using Matrix = Eigen::Matrix<double, N, N>;
  Matrix in(n, n), out(n, n);
  for (int k = 0; k < count; ++k) {
    in = Eigen::Map<const Matrix>(a + k * n * n, n, n);
    function(in, out);
    Eigen::Map<Matrix>(result + k * n * n, n, n) = out;
  }
}

constexpr auto exponential = [](const auto& in, auto& out) { out = in.exp(); };

}  // namespace

extern "C" void expm(const double* a, double* result, int n, int count) {
  each<Eigen::Dynamic>(a, result, n, count, exponential);
}

extern "C" void expm_fixed_size(const double* a, double* result, int n, int count) {
  if (n == 8) each<8>(a, result, n, count, exponential);
  if (n == 18) each<18>(a, result, n, count, exponential);
  if (n == 22) each<22>(a, result, n, count, exponential);
}

extern "C" void logm(const double* a, double* result, int n, int count) {
  each<Eigen::Dynamic>(a, result, n, count, [](const auto& in, auto& out) { out = in.log(); });
}

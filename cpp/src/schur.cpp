// Inverse scaling and squaring on the complex Schur form, in extended precision.
#include "schur.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <cmath>
#include <complex>
#include <limits>

#include "pade.hpp"

namespace creditmig::detail {
namespace {

using Real = long double;
using Complex = std::complex<Real>;
using RealMatrix = Eigen::Matrix<Real, Eigen::Dynamic, Eigen::Dynamic>;
using ComplexMatrix = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic>;
using Rows = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Stride = Eigen::OuterStride<>;

constexpr Real input_precision = std::numeric_limits<double>::epsilon();
constexpr int max_square_roots = 200;

RealMatrix read(const double* a, Eigen::Index n, Eigen::Index stride) {
  return Eigen::Map<const Rows, 0, Stride>(a, n, n, Stride(stride)).cast<Real>();
}

Outcome write(const RealMatrix& values, double* result, Eigen::Index stride) {
  Eigen::Map<Rows, 0, Stride> out(result, values.rows(), values.cols(), Stride(stride));
  out = values.cast<double>();
  return {out.allFinite() ? Status::ok : Status::overflow};
}

// The spectral radius of a non-negative matrix, from above, as the 4096th root of a power's norm.
Real spectral_radius(RealMatrix m) {
  Real log_radius = 0, weight = 1;
  for (int k = 0; k <= 12; ++k, weight /= 2) {
    const Real size = m.maxCoeff();
    if (size == 0) break;
    log_radius += weight * std::log(size);
    m /= size;
    m = m * m;
  }
  return std::exp(log_radius);
}

// Whether rounding errors in entries of the given size could make the inverted matrix singular.
// The test goes entry by entry, so that a graded or triangular matrix is not condemned for scale.
bool singular_within_rounding(const RealMatrix& inverse, const RealMatrix& entry_size) {
  if (!inverse.allFinite()) return true;
  return spectral_radius(inverse.cwiseAbs() * entry_size) * input_precision >= 1;
}

// Rounding moves a repeated real eigenvalue well off the axis, so its imaginary part proves little.
bool is_negative_eigenvalue(const RealMatrix& a, Complex lambda) {
  if (lambda.real() > 0) return false;
  if (std::abs(lambda.imag()) <= input_precision * -lambda.real()) return true;
  if (std::abs(lambda.imag()) > -lambda.real() / 8) return false;
  const RealMatrix shift = lambda.real() * RealMatrix::Identity(a.rows(), a.cols());
  const RealMatrix shifted = a - shift;
  return singular_within_rounding(shifted.partialPivLu().inverse(), a.cwiseAbs() - shift);
}

// The recurrence of Bjorck and Hammarling, in place.
void take_square_root(ComplexMatrix& t) {
  for (Eigen::Index j = 0; j < t.cols(); ++j) {
    t(j, j) = std::sqrt(t(j, j));
    for (Eigen::Index i = j - 1; i >= 0; --i) {
      Complex rest = t(i, j);
      for (Eigen::Index k = i + 1; k < j; ++k) rest -= t(i, k) * t(k, j);
      t(i, j) = rest / (t(i, i) + t(j, j));
    }
  }
}

ComplexMatrix divide(const ComplexMatrix& numerator, const ComplexMatrix& triangular) {
  return triangular.triangularView<Eigen::Upper>().solve(numerator);
}

bool take_logarithm(ComplexMatrix& t) {
  const ComplexMatrix identity = ComplexMatrix::Identity(t.rows(), t.cols());
  const Eigen::Matrix<Complex, Eigen::Dynamic, 1> eigenvalues = t.diagonal();
  int roots = 0;
  for (; !((t - identity).cwiseAbs().rowwise().sum().maxCoeff() <= 0.25L); ++roots) {
    if (roots == max_square_roots) return false;
    take_square_root(t);
  }
  // Subtracting one from a high root would cancel; exp(x) - 1 = 2 sinh(x/2) exp(x/2) does not.
  ComplexMatrix excess = t;
  for (Eigen::Index i = 0; i < t.rows(); ++i) {
    const Complex half = std::log(eigenvalues(i)) * std::ldexp(Real(1), -roots - 1);
    excess(i, i) = Real(2) * std::sinh(half) * std::exp(half);
  }
  constexpr int degree = 4;
  constexpr AtanhPade pade = atanh_pade(degree);
  const ComplexMatrix z = divide(excess, t + identity), w = z * z;
  ComplexMatrix p = ComplexMatrix::Zero(t.rows(), t.cols()), q = p;
  for (int k = degree; k >= 0; --k) {
    p = p * w;
    q = q * w;
    p.diagonal().array() += Complex(pade.p[k]);
    q.diagonal().array() += Complex(pade.q[k]);
  }
  t = divide(z * p, q) * Complex(std::ldexp(Real(2), roots));
  for (Eigen::Index i = 0; i < t.rows(); ++i) t(i, i) = std::log(eigenvalues(i));
  return true;
}

}  // namespace

Outcome schur_logm(const double* input, double* result, std::ptrdiff_t n, std::ptrdiff_t stride) {
  RealMatrix a = read(input, n, stride);
  // An upper triangular matrix is its own Schur form, which keeps tiny eigenvalues exact.
  const bool transpose = a.isLowerTriangular(0);
  if (transpose) a.transposeInPlace();
  if (singular_within_rounding(a.partialPivLu().inverse(), a.cwiseAbs())) return {Status::singular};

  const Eigen::ComplexSchur<ComplexMatrix> schur(ComplexMatrix(a.cast<Complex>()));
  if (schur.info() != Eigen::Success) return {Status::inaccurate};
  ComplexMatrix t = schur.matrixT().triangularView<Eigen::Upper>();
  for (Eigen::Index i = 0; i < n; ++i) {
    if (t(i, i) == Complex(0)) return {Status::inaccurate};
    if (is_negative_eigenvalue(a, t(i, i))) {
      return {Status::negative_eigenvalue, 0, static_cast<double>(t(i, i).real())};
    }
  }
  if (!take_logarithm(t)) return {Status::inaccurate};

  const ComplexMatrix left = schur.matrixU() * t, right = schur.matrixU().adjoint();
  const ComplexMatrix logarithm = left * right;
  RealMatrix real = logarithm.real();
  const Real imaginary = logarithm.imag().cwiseAbs().maxCoeff();
  if (!(imaginary <= 1e-4L * real.cwiseAbs().maxCoeff())) return {Status::inaccurate};
  if (transpose) real.transposeInPlace();
  return write(real, result, stride);
}

Outcome checked_inverse(const double* input, double* result, std::ptrdiff_t n,
                        std::ptrdiff_t stride) {
  const RealMatrix a = read(input, n, stride), inverse = a.partialPivLu().inverse();
  if (singular_within_rounding(inverse, a.cwiseAbs())) return {Status::singular};
  return write(inverse, result, stride);
}

}  // namespace creditmig::detail

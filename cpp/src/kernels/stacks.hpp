// The loops over stacks of matrices and stripes of issuers, each with one workspace.
#pragma once

// clang-format off: each file builds on the one before.
#include "dense.hpp"
#include "lu.hpp"
#include "exponential.hpp"
#include "logarithm.hpp"
#include "forward_backward.hpp"
#include "recursive_filters.hpp"
// clang-format on

inline Outcome expm_stack(const double* a, const double* e, double* result, double* derivative,
                          std::size_t n, std::size_t count) {
  const Shape s(n);
  const int layers = e ? 2 : 1;
  Arena arena(Exponential::space(s, layers));
  Exponential exponential(s, layers, arena);
  for (std::size_t k = 0, offset = 0; k < count; ++k, offset += n * n) {
    load(s, a + offset, exponential.input());
    if (e) load(s, e + offset, exponential.input() + s.size());
    const Status status = exponential.run();
    if (status != Status::ok) return {status, k};
    store(s, exponential.result(), result + offset);
    if (e) store(s, exponential.result() + s.size(), derivative + offset);
  }
  return {};
}

inline Outcome logm_stack(const double* a, double* result, std::size_t n, std::size_t count) {
  const Shape s(n);
  Arena arena(Logarithm::space(s));
  Logarithm logarithm(s, arena);
  for (std::size_t k = 0; k < count; ++k) {
    load(s, a + k * n * n, logarithm.input());
    const Outcome outcome = logarithm.run();
    if (!outcome) return {outcome.status, k, outcome.eigenvalue};
    store(s, logarithm.result(), result + k * n * n);
  }
  return {};
}

inline Outcome whole_power_stack(const double* a, double p, double* result, std::size_t n,
                                 std::size_t count) {
  const Shape s(n);
  Arena arena(3 * s.size());
  double *base = arena.take(s.size()), *power = arena.take(s.size()), *spare = arena.take(s.size());
  for (std::size_t k = 0; k < count; ++k) {
    load(s, a + k * n * n, base);
    if (!all_finite(base, s.size())) return {Status::not_finite, k};
    if (p < 0) {
      const Outcome outcome = checked_inverse(base, base, s.n, s.stride);
      if (!outcome) return {outcome.status, k};
    }
    set_identity(s, power);
    for (double rest = std::abs(p); rest > 0; rest = std::floor(rest / 2)) {
      if (std::fmod(rest, 2) == 1) {
        multiply(s, spare, power, base);
        std::swap(power, spare);
      }
      if (rest == 1) break;
      multiply(s, spare, base, base);
      std::swap(base, spare);
    }
    if (!all_finite(power, s.size())) return {Status::overflow, k};
    store(s, power, result + k * n * n);
  }
  return {};
}

inline Outcome power_stack(const double* a, double p, double* result, std::size_t n,
                           std::size_t count) {
  if (!std::isfinite(p)) return {Status::not_finite};
  if (p == std::floor(p)) return whole_power_stack(a, p, result, n, count);
  const Shape s(n);
  Arena arena(Logarithm::space(s) + Exponential::space(s, 1));
  Logarithm logarithm(s, arena);
  Exponential exponential(s, 1, arena);
  for (std::size_t k = 0; k < count; ++k) {
    load(s, a + k * n * n, logarithm.input());
    const Outcome outcome = logarithm.run();
    if (!outcome) return {outcome.status, k, outcome.eigenvalue};
    combine(exponential.input(), s.size(), {{p, logarithm.result()}});
    const Status status = exponential.run();
    if (status != Status::ok) return {status, k};
    store(s, exponential.result(), result + k * n * n);
  }
  return {};
}

// `sums` takes the expected counts and then the log-likelihood, where the task has them.
inline Outcome hmm_stripe(const HmmJob& job, std::size_t first, std::size_t last, double* sums) {
  if (job.task == HmmTask::check || job.task == HmmTask::update)
    return RecursiveFilters(job).run(first, last, sums);
  switch (Shape(job.model.states).width) {
    case 1:
      return ForwardBackward<1>(job, last - first).run(first, last, sums);
    case 2:
      return ForwardBackward<2>(job, last - first).run(first, last, sums);
    case 3:
      return ForwardBackward<3>(job, last - first).run(first, last, sums);
    default:
      return ForwardBackward<0>(job, last - first).run(first, last, sums);
  }
}

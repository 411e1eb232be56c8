// The C interface: check the arguments, call, and turn every exception into a status.
#include <initializer_list>
#include <new>

#include "creditmig/creditmig.h"
#include "creditmig/hidden_markov.hpp"
#include "creditmig/matrix_functions.hpp"

namespace {

namespace hmm = creditmig::hmm;
using Buffers = std::initializer_list<const void*>;

constexpr size_t max_cells = size_t{1} << 46;  // more than any memory holds, and far from overflow

bool all_given(Buffers buffers) {
  for (const void* buffer : buffers) {
    if (!buffer) return false;
  }
  return true;
}

bool is_stack(size_t n, size_t count, Buffers buffers) {
  if (n > CREDITMIG_MAX_ORDER) return false;
  return !n || !count || (count <= max_cells / (n * n) && all_given(buffers));
}

bool is_panel(const creditmig_hmm* model, size_t issuers, size_t periods, Buffers by_issuer) {
  if (!model || !all_given({model->initial, model->transition, model->emission})) return false;
  if (model->states - 1 >= CREDITMIG_MAX_ORDER || model->ratings - 1 >= CREDITMIG_MAX_ORDER)
    return false;
  if (periods > INT32_MAX || issuers > max_cells / model->states / (periods + 1)) return false;
  return !issuers || all_given(by_issuer);
}

hmm::Model model_of(const creditmig_hmm* m) {
  return {m->states, m->ratings, m->initial, m->transition, m->emission};
}

template <class Call>
int guarded(bool is_valid, creditmig_detail* detail, Call call) noexcept {
  if (detail) *detail = {};
  if (!is_valid) return CREDITMIG_INVALID_ARGUMENT;
  try {
    const creditmig::Outcome outcome = call();
    if (detail) *detail = {outcome.index, outcome.period, outcome.eigenvalue};
    return static_cast<int>(outcome.status);
  } catch (const std::bad_alloc&) {
    return CREDITMIG_OUT_OF_MEMORY;
  } catch (...) {
    return CREDITMIG_INTERNAL_ERROR;
  }
}

}  // namespace

int creditmig_abi_version(void) { return CREDITMIG_ABI_VERSION; }
const char* creditmig_version(void) { return CREDITMIG_VERSION; }
const char* creditmig_instruction_set(void) { return creditmig::instruction_set(); }

const char* creditmig_message(int status) {
  switch (status) {
    case CREDITMIG_OK:
      return "success";
    case CREDITMIG_NOT_FINITE:
      return "an input holds NaN or infinity";
    case CREDITMIG_SINGULAR:
      return "the matrix is singular";
    case CREDITMIG_NEGATIVE_EIGENVALUE:
      return "the matrix has a negative eigenvalue, so its principal logarithm is not real";
    case CREDITMIG_OVERFLOW:
      return "the result overflows; check the units";
    case CREDITMIG_INACCURATE:
      return "the matrix is too close to singular for a reliable result";
    case CREDITMIG_INVALID_MODEL:
      return "a probability is out of range, or a row of the model does not sum to one";
    case CREDITMIG_UNKNOWN_RATING:
      return "a code is neither -1 nor a rating of the model";
    case CREDITMIG_IMPOSSIBLE_RATING:
      return "the model gives a rating no chance after those before it";
    case CREDITMIG_INVALID_ARGUMENT:
      return "a pointer is null, or a size is out of range";
    case CREDITMIG_OUT_OF_MEMORY:
      return "there is not enough memory";
    case CREDITMIG_INTERNAL_ERROR:
      return "an unexpected error within creditmig";
    default:
      return "unknown status";
  }
}

int creditmig_expm(const double* a, double* result, size_t n, size_t count,
                   creditmig_detail* detail) {
  return guarded(is_stack(n, count, {a, result}), detail,
                 [&] { return creditmig::expm(a, result, n, count); });
}

int creditmig_logm(const double* a, double* result, size_t n, size_t count,
                   creditmig_detail* detail) {
  return guarded(is_stack(n, count, {a, result}), detail,
                 [&] { return creditmig::logm(a, result, n, count); });
}

int creditmig_expm_frechet(const double* a, const double* e, double* result, double* derivative,
                           size_t n, size_t count, creditmig_detail* detail) {
  return guarded(is_stack(n, count, {a, e, result, derivative}), detail,
                 [&] { return creditmig::expm_frechet(a, e, result, derivative, n, count); });
}

int creditmig_fractional_power(const double* a, double p, double* result, size_t n, size_t count,
                               creditmig_detail* detail) {
  return guarded(is_stack(n, count, {a, result}), detail,
                 [&] { return creditmig::fractional_power(a, p, result, n, count); });
}

int creditmig_hmm_filter(const creditmig_hmm* model, const int32_t* codes, size_t issuers,
                         size_t periods, double* log_likelihoods, double* filtered,
                         unsigned threads, creditmig_detail* detail) {
  return guarded(is_panel(model, issuers, periods, {codes, log_likelihoods}), detail, [&] {
    return hmm::filter(model_of(model), {codes, issuers, periods}, log_likelihoods, filtered,
                       threads);
  });
}

int creditmig_hmm_smooth(const creditmig_hmm* model, const int32_t* codes, size_t issuers,
                         size_t periods, double* log_likelihoods, double* smoothed,
                         unsigned threads, creditmig_detail* detail) {
  return guarded(is_panel(model, issuers, periods, {codes, log_likelihoods, smoothed}), detail,
                 [&] {
                   return hmm::smooth(model_of(model), {codes, issuers, periods}, log_likelihoods,
                                      smoothed, threads);
                 });
}

int creditmig_hmm_viterbi(const creditmig_hmm* model, const int32_t* codes, size_t issuers,
                          size_t periods, double* log_probabilities, int32_t* paths,
                          unsigned threads, creditmig_detail* detail) {
  return guarded(is_panel(model, issuers, periods, {codes, log_probabilities, paths}), detail, [&] {
    return hmm::viterbi(model_of(model), {codes, issuers, periods}, log_probabilities, paths,
                        threads);
  });
}

int creditmig_hmm_expected_counts(const creditmig_hmm* model, const int32_t* codes, size_t issuers,
                                  size_t periods, double* counts, double* log_likelihood,
                                  unsigned threads, creditmig_detail* detail) {
  return guarded(is_panel(model, issuers, periods, {codes}) && counts && log_likelihood, detail,
                 [&] {
                   return hmm::expected_counts(model_of(model), {codes, issuers, periods}, counts,
                                               log_likelihood, threads);
                 });
}

int creditmig_hmm_update(const creditmig_hmm* model, const int32_t* codes, size_t issuers,
                         double* filters, int32_t* waiting, double keep, double* counts,
                         double* log_likelihood, unsigned threads, creditmig_detail* detail) {
  return guarded(is_panel(model, issuers, 1, {codes, filters, waiting}) && counts && log_likelihood,
                 detail, [&] {
                   return hmm::update(model_of(model), {codes, issuers, 1}, {filters, waiting},
                                      keep, counts, log_likelihood, threads);
                 });
}

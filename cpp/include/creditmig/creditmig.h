/* The C interface to creditmig's matrix functions and hidden Markov recursions.
 *
 * Arrays are row by row with no padding, and belong to the caller. Each function returns a status,
 * lets no exception out, keeps no state, and may be called from many threads at once. `detail` may
 * be NULL. matrix_functions.hpp and hidden_markov.hpp define the results.
 */
#ifndef CREDITMIG_H
#define CREDITMIG_H

#include <stddef.h>
#include <stdint.h>

/* Rises only if a declaration below changes. New functions and statuses leave it alone. */
#define CREDITMIG_ABI_VERSION 1
#define CREDITMIG_VERSION "0.1.0"
#define CREDITMIG_MAX_ORDER 16384 /* of a matrix; also the most states and ratings */

#ifdef __cplusplus
extern "C" {
#endif

enum creditmig_status {
  CREDITMIG_OK = 0,
  CREDITMIG_NOT_FINITE = 1,
  CREDITMIG_SINGULAR = 2,
  CREDITMIG_NEGATIVE_EIGENVALUE = 3,
  CREDITMIG_OVERFLOW = 4,
  CREDITMIG_INACCURATE = 5,
  CREDITMIG_INVALID_MODEL = 6,
  CREDITMIG_UNKNOWN_RATING = 7,
  CREDITMIG_IMPOSSIBLE_RATING = 8,
  CREDITMIG_INVALID_ARGUMENT = 100,
  CREDITMIG_OUT_OF_MEMORY = 101,
  CREDITMIG_INTERNAL_ERROR = 102
};

typedef struct creditmig_detail {
  size_t index;      /* the matrix or issuer that failed */
  size_t period;     /* of an unknown or impossible rating */
  double eigenvalue; /* the negative one */
} creditmig_detail;

typedef struct creditmig_hmm {
  size_t states, ratings;
  const double* initial;    /* [state] */
  const double* transition; /* [from, to] */
  const double* emission;   /* [state, rating] */
} creditmig_hmm;

/* Of the library that was linked. The texts are static. */
int creditmig_abi_version(void);
const char* creditmig_version(void);
const char* creditmig_instruction_set(void);
const char* creditmig_message(int status);

/* Each array holds `count` matrices of n by n. An output may be an input. */
int creditmig_expm(const double* a, double* result, size_t n, size_t count,
                   creditmig_detail* detail);
int creditmig_logm(const double* a, double* result, size_t n, size_t count,
                   creditmig_detail* detail);
int creditmig_expm_frechet(const double* a, const double* e, double* result, double* derivative,
                           size_t n, size_t count, creditmig_detail* detail);
int creditmig_fractional_power(const double* a, double p, double* result, size_t n, size_t count,
                               creditmig_detail* detail);

/* codes[issuer, period] is -1 for a missing rating. `filtered` may be NULL. */
int creditmig_hmm_filter(const creditmig_hmm* model, const int32_t* codes, size_t issuers,
                         size_t periods, double* log_likelihoods, double* filtered,
                         unsigned threads, creditmig_detail* detail);
int creditmig_hmm_smooth(const creditmig_hmm* model, const int32_t* codes, size_t issuers,
                         size_t periods, double* log_likelihoods, double* smoothed,
                         unsigned threads, creditmig_detail* detail);
int creditmig_hmm_viterbi(const creditmig_hmm* model, const int32_t* codes, size_t issuers,
                          size_t periods, double* log_probabilities, int32_t* paths,
                          unsigned threads, creditmig_detail* detail);

/* `counts` holds states * (1 + states + ratings) doubles. */
int creditmig_hmm_expected_counts(const creditmig_hmm* model, const int32_t* codes, size_t issuers,
                                  size_t periods, double* counts, double* log_likelihood,
                                  unsigned threads, creditmig_detail* detail);

/* One period of codes[issuer]. `filters` holds issuers * states * (1 + the size of `counts`)
 * doubles and starts as zeros; waiting[issuer] starts as -1. */
int creditmig_hmm_update(const creditmig_hmm* model, const int32_t* codes, size_t issuers,
                         double* filters, int32_t* waiting, double keep, double* counts,
                         double* log_likelihood, unsigned threads, creditmig_detail* detail);

#ifdef __cplusplus
}
#endif
#endif

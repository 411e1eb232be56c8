# creditmig's C interface, for cimport. creditmig/creditmig.h defines each function; none needs the
# GIL, and none raises. Arrays are C-contiguous and belong to the caller. `detail` may be NULL.
from libc.stdint cimport int32_t

cdef enum:
    OK = 0
    NOT_FINITE = 1
    SINGULAR = 2
    NEGATIVE_EIGENVALUE = 3
    OVERFLOW = 4
    INACCURATE = 5
    INVALID_MODEL = 6
    UNKNOWN_RATING = 7
    IMPOSSIBLE_RATING = 8
    INVALID_ARGUMENT = 100
    OUT_OF_MEMORY = 101
    INTERNAL_ERROR = 102

ctypedef struct Detail:
    size_t index
    size_t period
    double eigenvalue

ctypedef struct Hmm:
    size_t states
    size_t ratings
    const double* initial
    const double* transition
    const double* emission

cdef int abi_version() noexcept nogil
cdef const char* message(int status) noexcept nogil
cdef int expm(
    const double* a, double* result, size_t n, size_t count, Detail* detail,
) noexcept nogil
cdef int logm(
    const double* a, double* result, size_t n, size_t count, Detail* detail,
) noexcept nogil
cdef int expm_frechet(
    const double* a, const double* e, double* result, double* derivative, size_t n, size_t count,
    Detail* detail,
) noexcept nogil
cdef int fractional_power(
    const double* a, double p, double* result, size_t n, size_t count, Detail* detail,
) noexcept nogil
cdef int hmm_filter(
    const Hmm* model, const int32_t* codes, size_t issuers, size_t periods, double* log_likelihoods,
    double* filtered, unsigned threads, Detail* detail,
) noexcept nogil
cdef int hmm_smooth(
    const Hmm* model, const int32_t* codes, size_t issuers, size_t periods, double* log_likelihoods,
    double* smoothed, unsigned threads, Detail* detail,
) noexcept nogil
cdef int hmm_viterbi(
    const Hmm* model, const int32_t* codes, size_t issuers, size_t periods,
    double* log_probabilities, int32_t* paths, unsigned threads, Detail* detail,
) noexcept nogil
cdef int hmm_expected_counts(
    const Hmm* model, const int32_t* codes, size_t issuers, size_t periods, double* counts,
    double* log_likelihood, unsigned threads, Detail* detail,
) noexcept nogil
cdef int hmm_update(
    const Hmm* model, const int32_t* codes, size_t issuers, double* filters, int32_t* waiting,
    double keep, double* counts, double* log_likelihood, unsigned threads, Detail* detail,
) noexcept nogil

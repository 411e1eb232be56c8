# cython: language_level=3
"""The compiled core for Cython: `cimport creditmig.cython_api`. It has no Python functions."""

from libc.stdint cimport int32_t, uintptr_t

from creditmig import _core


cdef void* _address(str name) except NULL:
    return <void*><uintptr_t>_core.addresses[name]


ctypedef int (*abi_version_type)() noexcept nogil
cdef abi_version_type _abi_version = <abi_version_type>_address("abi_version")

cdef int abi_version() noexcept nogil:
    return _abi_version()


ctypedef const char* (*message_type)(int) noexcept nogil
cdef message_type _message = <message_type>_address("message")

cdef const char* message(int status) noexcept nogil:
    return _message(status)


ctypedef int (*expm_type)(const double*, double*, size_t, size_t, Detail*) noexcept nogil
cdef expm_type _expm = <expm_type>_address("expm")

cdef int expm(
    const double* a, double* result, size_t n, size_t count, Detail* detail,
) noexcept nogil:
    return _expm(a, result, n, count, detail)


ctypedef int (*logm_type)(const double*, double*, size_t, size_t, Detail*) noexcept nogil
cdef logm_type _logm = <logm_type>_address("logm")

cdef int logm(
    const double* a, double* result, size_t n, size_t count, Detail* detail,
) noexcept nogil:
    return _logm(a, result, n, count, detail)


ctypedef int (*expm_frechet_type)(
    const double*, const double*, double*, double*, size_t, size_t, Detail*,
) noexcept nogil
cdef expm_frechet_type _expm_frechet = <expm_frechet_type>_address("expm_frechet")

cdef int expm_frechet(
    const double* a, const double* e, double* result, double* derivative, size_t n, size_t count,
    Detail* detail,
) noexcept nogil:
    return _expm_frechet(a, e, result, derivative, n, count, detail)


ctypedef int (*fractional_power_type)(
    const double*, double, double*, size_t, size_t, Detail*,
) noexcept nogil
cdef fractional_power_type _fractional_power = <fractional_power_type>_address("fractional_power")

cdef int fractional_power(
    const double* a, double p, double* result, size_t n, size_t count, Detail* detail,
) noexcept nogil:
    return _fractional_power(a, p, result, n, count, detail)


ctypedef int (*hmm_filter_type)(
    const Hmm*, const int32_t*, size_t, size_t, double*, double*, unsigned, Detail*,
) noexcept nogil
cdef hmm_filter_type _hmm_filter = <hmm_filter_type>_address("hmm_filter")

cdef int hmm_filter(
    const Hmm* model, const int32_t* codes, size_t issuers, size_t periods, double* log_likelihoods,
    double* filtered, unsigned threads, Detail* detail,
) noexcept nogil:
    return _hmm_filter(model, codes, issuers, periods, log_likelihoods, filtered, threads, detail)


ctypedef int (*hmm_smooth_type)(
    const Hmm*, const int32_t*, size_t, size_t, double*, double*, unsigned, Detail*,
) noexcept nogil
cdef hmm_smooth_type _hmm_smooth = <hmm_smooth_type>_address("hmm_smooth")

cdef int hmm_smooth(
    const Hmm* model, const int32_t* codes, size_t issuers, size_t periods, double* log_likelihoods,
    double* smoothed, unsigned threads, Detail* detail,
) noexcept nogil:
    return _hmm_smooth(model, codes, issuers, periods, log_likelihoods, smoothed, threads, detail)


ctypedef int (*hmm_viterbi_type)(
    const Hmm*, const int32_t*, size_t, size_t, double*, int32_t*, unsigned, Detail*,
) noexcept nogil
cdef hmm_viterbi_type _hmm_viterbi = <hmm_viterbi_type>_address("hmm_viterbi")

cdef int hmm_viterbi(
    const Hmm* model, const int32_t* codes, size_t issuers, size_t periods,
    double* log_probabilities, int32_t* paths, unsigned threads, Detail* detail,
) noexcept nogil:
    return _hmm_viterbi(model, codes, issuers, periods, log_probabilities, paths, threads, detail)


ctypedef int (*hmm_expected_counts_type)(
    const Hmm*, const int32_t*, size_t, size_t, double*, double*, unsigned, Detail*,
) noexcept nogil
cdef hmm_expected_counts_type _hmm_expected_counts = \
    <hmm_expected_counts_type>_address("hmm_expected_counts")

cdef int hmm_expected_counts(
    const Hmm* model, const int32_t* codes, size_t issuers, size_t periods, double* counts,
    double* log_likelihood, unsigned threads, Detail* detail,
) noexcept nogil:
    return _hmm_expected_counts(
        model, codes, issuers, periods, counts, log_likelihood, threads, detail,
    )


ctypedef int (*hmm_update_type)(
    const Hmm*, const int32_t*, size_t, double*, int32_t*, double, double*, double*, unsigned,
    Detail*,
) noexcept nogil
cdef hmm_update_type _hmm_update = <hmm_update_type>_address("hmm_update")

cdef int hmm_update(
    const Hmm* model, const int32_t* codes, size_t issuers, double* filters, int32_t* waiting,
    double keep, double* counts, double* log_likelihood, unsigned threads, Detail* detail,
) noexcept nogil:
    return _hmm_update(
        model, codes, issuers, filters, waiting, keep, counts, log_likelihood, threads, detail,
    )

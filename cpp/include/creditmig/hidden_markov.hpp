// Recursions of the hidden Markov model of Korolkiewicz and Elliott (2008), "A hidden Markov model
// of credit quality", on a whole panel of issuers.
//
// Arrays are row by row and belong to the caller. An issuer's chain starts at its first rating.
// Results do not depend on `threads`. The functions keep no state, may be called from many threads
// at once, and throw only std::bad_alloc.
#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "creditmig/outcome.hpp"

namespace creditmig::hmm {

struct Model {
  std::size_t states, ratings;
  const double* initial;     // [state]
  const double* transition;  // [from, to]
  const double* emission;    // [state, rating]
};

// Codes [issuer, period] of any signed integer type. -1 is a missing rating.
struct Panel {
  template <class Code>
  Panel(const Code* data, std::size_t rows, std::size_t columns)
      : codes(data), code_bytes(sizeof(Code)), issuers(rows), periods(columns) {
    static_assert(std::is_integral_v<Code> && std::is_signed_v<Code>);
  }

  const void* codes;
  std::size_t code_bytes, issuers, periods;
};

// Eq. 6, scaled. Fills log_likelihoods[issuer] and, unless it is null, filtered[issuer, period,
// state], which is NaN before an issuer's first rating.
Outcome filter(const Model& model, const Panel& panel, double* log_likelihoods, double* filtered,
               unsigned threads = 1);

// The same, with each state's probability given the issuer's whole history.
Outcome smooth(const Model& model, const Panel& panel, double* log_likelihoods, double* smoothed,
               unsigned threads = 1);

// The likeliest paths[issuer, period], -1 before the first rating and after the last, and the
// log_probabilities[issuer] of each path with its ratings.
Outcome viterbi(const Model& model, const Panel& panel, double* log_probabilities,
                std::int32_t* paths, unsigned threads = 1);

// Expected counts are packed as first states [state], jumps [from, to], then emissions
// [state, rating]. A state's occupation (eq. 8) is the sum of its jumps.
constexpr std::size_t count_size(std::size_t states, std::size_t ratings) {
  return states * (1 + states + ratings);
}

// The E step, by forward-backward, in memory that does not grow with the issuers.
Outcome expected_counts(const Model& model, const Panel& panel, double* counts,
                        double* log_likelihood, unsigned threads = 1);

// What the recursive filters know of some issuers, in place of their past ratings.
struct Memory {
  // [issuer, state, 1 + count_size]: the state's probability, then each count jointly with it.
  // Zero at the start.
  double* filters;
  // [issuer]: the periods since its last rating; -1 at the start.
  std::int32_t* waiting;
};

// Eq. 11 to 13 for one new period, which is a panel of one column. Old counts are multiplied by
// `keep`. Fills in the counts so far, and the new ratings' log-likelihood. The filters of an issuer
// without a rating catch up when it next has one. On failure the memory is unchanged.
Outcome update(const Model& model, const Panel& period, const Memory& memory, double keep,
               double* counts, double* log_likelihood, unsigned threads = 1);

}  // namespace creditmig::hmm

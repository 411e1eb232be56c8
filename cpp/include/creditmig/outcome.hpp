// How every function reports success or failure.
#pragma once

#include <cstddef>

namespace creditmig {

enum class Status : int {
  ok = 0,
  not_finite = 1,           // an input holds NaN or infinity
  singular = 2,             // no logarithm or inverse exists, to working precision
  negative_eigenvalue = 3,  // the principal logarithm is not real
  overflow = 4,             // the result is too large for a double
  inaccurate = 5,           // the result failed its own check
  invalid_model = 6,        // a row of probabilities is negative or does not sum to one
  unknown_rating = 7,       // a code is below -1, or not below the number of ratings
  impossible_rating = 8,    // the model gives a rating no chance after those before it
};

// Work stops at the first matrix or issuer that fails.
struct [[nodiscard]] Outcome {
  Status status = Status::ok;
  std::size_t index = 0;   // the matrix or issuer that failed
  double eigenvalue = 0;   // the culprit, for Status::negative_eigenvalue
  std::size_t period = 0;  // of an unknown or impossible rating

  explicit operator bool() const noexcept { return status == Status::ok; }
};

}  // namespace creditmig

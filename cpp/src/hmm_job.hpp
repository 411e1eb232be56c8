// One HMM computation, as the kernels see it.
#pragma once

#include "creditmig/hidden_markov.hpp"

namespace creditmig::detail {

enum class HmmTask { filter, smooth, viterbi, count, check, update };

struct HmmJob {
  HmmTask task;
  hmm::Model model;
  hmm::Panel panel;
  double* scores = nullptr;  // [issuer]
  double* posterior = nullptr;
  std::int32_t* paths = nullptr;
  hmm::Memory memory{};
  double keep = 1;
};

}  // namespace creditmig::detail

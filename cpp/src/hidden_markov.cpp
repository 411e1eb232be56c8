// The HMM functions: check the model, cut the panel into stripes, and add their sums in order.
#include <atomic>
#include <exception>
#include <system_error>
#include <thread>
#include <vector>

#include "isa.hpp"

namespace creditmig::hmm {
namespace {

using detail::HmmJob;
using detail::HmmTask;

// The stripes depend on the panel alone, so any threads add the same terms in the same order.
constexpr std::size_t max_stripes = 128, least_cells = 8192;

bool are_distributions(const double* rows, std::size_t count, std::size_t width) {
  for (std::size_t i = 0; i < count; ++i) {
    double sum = 0;
    for (std::size_t j = 0; j < width; ++j) {
      if (!(rows[i * width + j] >= 0)) return false;
      sum += rows[i * width + j];
    }
    if (!(std::abs(sum - 1) < 1e-6)) return false;
  }
  return true;
}

template <class Work>
void on_threads(std::size_t tasks, unsigned threads, Work work) {
  std::atomic<std::size_t> next{0};
  std::vector<std::exception_ptr> errors(std::clamp<std::size_t>(threads, 1, tasks));
  const auto drain = [&](std::size_t worker) noexcept {
    try {
      for (std::size_t k; (k = next++) < tasks;) work(k);
    } catch (...) {
      errors[worker] = std::current_exception();
    }
  };
  std::vector<std::thread> helpers;
  helpers.reserve(errors.size() - 1);
  try {
    for (std::size_t worker = 1; worker < errors.size(); ++worker)
      helpers.emplace_back(drain, worker);
  } catch (const std::exception&) {
    // The threads that did start take all the work.
  }
  drain(0);
  for (std::thread& helper : helpers) helper.join();
  for (const std::exception_ptr& error : errors) {
    if (error) std::rethrow_exception(error);
  }
}

Outcome run(const HmmJob& job, unsigned threads, double* counts = nullptr,
            double* log_likelihood = nullptr) {
  const auto& [n, m, initial, transition, emission] = job.model;
  if (!are_distributions(initial, 1, n) || !are_distributions(transition, n, n) ||
      !are_distributions(emission, n, m)) {
    return {Status::invalid_model};
  }
  const std::size_t issuers = job.panel.issuers, size = counts ? count_size(n, m) + 1 : 0;
  const std::size_t cells = issuers * (job.memory.filters ? n * n : job.panel.periods);
  const std::size_t stripes =
      std::max<std::size_t>(1, std::min({max_stripes, cells / least_cells, issuers}));
  std::vector<double> sums(stripes * size);
  std::vector<Outcome> outcomes(stripes);
  on_threads(stripes, threads, [&](std::size_t k) {
    outcomes[k] = detail::kernels().hmm(job, issuers * k / stripes, issuers * (k + 1) / stripes,
                                        sums.data() + k * size);
  });
  for (const Outcome& outcome : outcomes) {
    if (!outcome) return outcome;
  }
  if (!counts) return {};
  for (std::size_t k = size; k < sums.size(); ++k) sums[k % size] += sums[k];
  std::copy_n(sums.data(), size - 1, counts);
  *log_likelihood = sums[size - 1];
  return {};
}

}  // namespace

Outcome filter(const Model& model, const Panel& panel, double* log_likelihoods, double* filtered,
               unsigned threads) {
  return run({HmmTask::filter, model, panel, log_likelihoods, filtered}, threads);
}

Outcome smooth(const Model& model, const Panel& panel, double* log_likelihoods, double* smoothed,
               unsigned threads) {
  return run({HmmTask::smooth, model, panel, log_likelihoods, smoothed}, threads);
}

Outcome viterbi(const Model& model, const Panel& panel, double* log_probabilities,
                std::int32_t* paths, unsigned threads) {
  return run({HmmTask::viterbi, model, panel, log_probabilities, nullptr, paths}, threads);
}

Outcome expected_counts(const Model& model, const Panel& panel, double* counts,
                        double* log_likelihood, unsigned threads) {
  return run({HmmTask::count, model, panel}, threads, counts, log_likelihood);
}

Outcome update(const Model& model, const Panel& period, const Memory& memory, double keep,
               double* counts, double* log_likelihood, unsigned threads) {
  if (period.periods != 1 || !(keep >= 0 && keep <= 1)) return {Status::invalid_model};
  HmmJob job{HmmTask::check, model, period, nullptr, nullptr, nullptr, memory, keep};
  if (const Outcome outcome = run(job, threads); !outcome) return outcome;
  job.task = HmmTask::update;
  return run(job, threads, counts, log_likelihood);
}

}  // namespace creditmig::hmm

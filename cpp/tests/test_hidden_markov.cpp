// The HMM recursions against a sum over all paths, with no Python.
#include <algorithm>
#include <random>

#include "check.hpp"
#include "creditmig/hidden_markov.hpp"

namespace {

namespace hmm = creditmig::hmm;
using creditmig::Status;
using Numbers = std::vector<double>;

Numbers random_rows(std::size_t rows, std::size_t width, std::mt19937& random) {
  Numbers values(rows * width);
  for (std::size_t i = 0; i < rows; ++i) {
    double sum = 0;
    for (std::size_t j = 0; j < width; ++j) sum += values[i * width + j] = 1 + random() % 1000;
    for (std::size_t j = 0; j < width; ++j) values[i * width + j] /= sum;
  }
  return values;
}

struct Example {
  Example(std::size_t n, std::size_t m, std::mt19937& random)
      : initial(random_rows(1, n, random)),
        transition(random_rows(n, n, random)),
        emission(random_rows(n, m, random)),
        model{n, m, initial.data(), transition.data(), emission.data()} {}

  Numbers initial, transition, emission;
  hmm::Model model;
};

void every_size_matches_enumeration() {
  std::mt19937 random(1);
  for (std::size_t n = 1; n <= 33; ++n) {
    const Example e(n, 3, random);
    const std::int16_t codes[] = {-1, 2, -1, 0};
    Numbers middle(n), smoothed(4 * n);
    double total = 0, best = 0, score;
    for (std::size_t k = 0; k < n * n * n; ++k) {
      const std::size_t a = k % n, b = k / n % n, c = k / n / n;
      const double p = e.initial[a] * e.emission[3 * a + 2] * e.transition[a * n + b] *
                       e.transition[b * n + c] * e.emission[3 * c];
      total += p;
      middle[b] += p;
      best = std::max(best, p);
    }
    for (double& p : middle) p /= total;
    CHECK(hmm::smooth(e.model, {codes, 1, 4}, &score, smoothed.data()));
    CHECK(std::abs(score - std::log(total)) < 1e-12 && std::isnan(smoothed[0]));
    CHECK(check::close(Numbers(&smoothed[2 * n], &smoothed[3 * n]), middle, 1e-13));
    std::int32_t path[4];
    CHECK(hmm::viterbi(e.model, {codes, 1, 4}, &score, path));
    CHECK(std::abs(score - std::log(best)) < 1e-12 && path[0] == -1);
  }
}

void the_recursive_filters_and_any_threads_give_the_same_counts() {
  std::mt19937 random(2);
  const Example e(5, 4, random);
  const std::size_t issuers = 3001, periods = 7, size = hmm::count_size(5, 4);
  std::vector<std::int64_t> codes(issuers * periods), column(issuers);
  for (auto& code : codes) code = static_cast<int>(random() % 5) - 1;
  Numbers alone(size), threaded(size), recursive(size), filters(issuers * 5 * (1 + size));
  std::vector<std::int32_t> waiting(issuers, -1);
  double score, other;
  CHECK(hmm::expected_counts(e.model, {codes.data(), issuers, periods}, alone.data(), &score));
  CHECK(
      hmm::expected_counts(e.model, {codes.data(), issuers, periods}, threaded.data(), &other, 3));
  CHECK(alone == threaded && score == other);
  for (std::size_t t = 0; t < periods; ++t) {
    for (std::size_t k = 0; k < issuers; ++k) column[k] = codes[k * periods + t];
    CHECK(hmm::update(e.model, {column.data(), issuers, 1}, {filters.data(), waiting.data()}, 1,
                      recursive.data(), &other, 2));
    score -= other;
  }
  CHECK(check::close(recursive, alone, 1e-9) && std::abs(score) < 1e-8);
}

void a_failure_names_its_place() {
  const double initial[] = {1, 0}, identity[] = {1, 0, 0, 1}, wrong[] = {1, 1, 0, 1};
  const int codes[] = {0, 0, 0, 1, 0, 2};
  double scores[3], counts[10];
  const hmm::Model model{2, 2, initial, identity, identity};
  const auto outcome = hmm::filter(model, {codes, 3, 2}, scores, nullptr);
  CHECK(outcome.status == Status::impossible_rating && outcome.index == 1 && outcome.period == 1);
  CHECK(hmm::filter(model, {codes + 4, 1, 2}, scores, nullptr).status == Status::unknown_rating);
  CHECK(hmm::filter({2, 2, initial, wrong, identity}, {codes, 1, 2}, scores, nullptr).status ==
        Status::invalid_model);
  CHECK(hmm::expected_counts(model, {codes, 0, 2}, counts, scores) && scores[0] == 0);
  CHECK(hmm::expected_counts(model, {codes, 3, 0}, counts, scores) && counts[0] == 0);
}

}  // namespace

int main() {
  every_size_matches_enumeration();
  the_recursive_filters_and_any_threads_give_the_same_counts();
  a_failure_names_its_place();
  return check::failures != 0;
}

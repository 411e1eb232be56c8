// The filters for jumps and emissions (eq. 11 and 13), each divided by the issuer's likelihood.
//
// An issuer's filters are a matrix with a row for each current state. Column 0 is that state's
// probability, and every other column is one count jointly with it. All move by the same step.
#pragma once

inline std::int64_t code_at(const hmm::Panel& panel, std::size_t k) {
  switch (panel.code_bytes) {
    case 1:
      return static_cast<const signed char*>(panel.codes)[k];
    case 2:
      return static_cast<const std::int16_t*>(panel.codes)[k];
    case 4:
      return static_cast<const std::int32_t*>(panel.codes)[k];
  }
  std::int64_t code;
  std::memcpy(&code, static_cast<const char*>(panel.codes) + 8 * k, 8);
  return code;
}

class RecursiveFilters {
 public:
  explicit RecursiveFilters(const HmmJob& job)
      : job_(job),
        n_(static_cast<Index>(job.model.states)),
        m_(static_cast<Index>(job.model.ratings)),
        // The check follows the states' probabilities alone.
        s_(job.task == HmmTask::check ? 1 : 1 + hmm::count_size(n_, m_)),
        arena_((2 * n_ + 1) * s_.stride + n_ * n_),
        now_(arena_.take(n_ * s_.stride)),
        next_(arena_.take(n_ * s_.stride)),
        totals_(arena_.take(s_.stride)),
        step_(arena_.take(n_ * n_)) {}

  Outcome run(std::size_t first, std::size_t last, double* sums) {
    const Index columns = 1 + hmm::count_size(n_, m_);
    for (std::size_t issuer = first; issuer < last; ++issuer) {
      const std::int64_t code = code_at(job_.panel, issuer);
      std::int32_t& waiting = job_.memory.waiting[issuer];
      if (code < -1 || code >= m_) return {Status::unknown_rating, issuer};
      if (code < 0 && waiting < 0) continue;
      double* filters = job_.memory.filters + issuer * n_ * columns;
      for (Index i = 0; i < n_; ++i) {
        double* row = now_ + i * s_.stride;
        copy_row(filters + i * columns, row, s_.n);
        combine(row, s_.stride, {{job_.keep, row}});
        row[0] = filters[i * columns];
      }
      for (std::int32_t gap = 0; code >= 0 && gap < waiting; ++gap) advance(-1, false);
      if (code >= 0 && !advance(code, waiting < 0)) return {Status::impossible_rating, issuer};
      if (job_.task == HmmTask::check) continue;
      waiting = code < 0 ? waiting + 1 : 0;
      for (Index i = 0; i < n_; ++i) {
        copy_row(now_ + i * s_.stride, filters + i * columns, s_.n);
        combine(totals_, s_.stride, {{1, totals_}, {1, now_ + i * s_.stride}});
      }
    }
    if (job_.task == HmmTask::update)
      *std::copy_n(totals_ + 1, columns - 1, sums) = log_likelihood_;
    return {};
  }

 private:
  bool advance(Index code, bool entering) {
    const hmm::Model& model = job_.model;
    if (entering) {
      std::fill_n(now_, n_ * s_.stride, 0.0);
      for (Index i = 0; i < n_; ++i) now_[i * s_.stride] = model.initial[i];
    }
    double chance = 0;
    for (Index j = 0; j < n_; ++j) {
      const double likelihood = code < 0 ? 1 : model.emission[j * m_ + code];
      for (Index i = 0; i < n_; ++i) {
        step_[j * n_ + i] = likelihood * (entering ? i == j : model.transition[i * n_ + j]);
        chance += step_[j * n_ + i] * now_[i * s_.stride];
      }
    }
    if (!(chance > negligible * n_)) return false;
    log_likelihood_ += std::log(chance);
    for (Index k = 0; k < n_ * n_; ++k) step_[k] *= 1 / chance;
    multiply(s_, next_, {step_, n_, n_, n_, 1}, now_);
    for (Index k = 0; k < n_ * s_.width; ++k)
      vectors(next_)[k] = vectors(next_)[k] > negligible ? vectors(next_)[k] : Vector{};
    for (Index j = 0; j < (job_.task == HmmTask::update ? n_ : 0); ++j) {
      double *row = next_ + j * s_.stride, *jumps = row + 1 + n_, *emissions = jumps + n_ * n_;
      if (entering) row[1 + j] = row[0];
      for (Index i = 0; i < (entering ? 0 : n_); ++i)
        jumps[i * n_ + j] += step_[j * n_ + i] * now_[i * s_.stride];
      if (code >= 0) emissions[j * m_ + code] += row[0];
    }
    std::swap(now_, next_);
    return true;
  }

  const HmmJob& job_;
  Index n_, m_;
  Shape s_;  // of a row
  Arena arena_;
  double *now_, *next_, *totals_, *step_;
  double log_likelihood_ = 0;
};

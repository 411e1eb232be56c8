// The scaled forward filter, smoothing and Viterbi. A few issuers go in step as the rows of one
// matrix, each from its own first rating, so that a period is a small matrix product.
#pragma once

// Smaller probabilities count as zero, which keeps out denormals and the backward pass finite.
constexpr double negligible = 1e-290;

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

// The model in padded rows. Likelihoods have one row for each rating, after one for none.
struct HmmTables {
  static Index space(Shape s, Index ratings) { return 2 * s.size() + (2 + ratings) * s.stride; }

  HmmTables(Shape s, const hmm::Model& model, Arena& arena)
      : initial(arena.take(s.stride)),
        forward(arena.take(s.size())),
        backward(arena.take(s.size())),
        likelihoods(arena.take((model.ratings + 1) * s.stride)) {
    for (Index i = 0; i < s.n; ++i) {
      initial[i] = model.initial[i];
      likelihoods[i] = 1;
      for (Index j = 0; j < s.n; ++j) {
        forward[i * s.stride + j] = backward[j * s.stride + i] = model.transition[i * s.n + j];
      }
      for (std::size_t r = 0; r < model.ratings; ++r) {
        likelihoods[(r + 1) * s.stride + i] = model.emission[i * model.ratings + r];
      }
    }
  }

  double *initial, *forward, *backward, *likelihoods;
};

// W is the vectors in a row, or 0 if that is known only at run time.
template <int W>
class ForwardBackward {
 public:
  ForwardBackward(const HmmJob& job, std::size_t issuers)
      : job_(job),
        s_(job.model.states),
        ratings_(static_cast<Index>(job.model.ratings)),
        periods_(static_cast<Index>(job.panel.periods)),
        batch_(std::clamp<Index>((1 << 20) / (periods_ * s_.stride + 1), 1,
                                 std::clamp<Index>(issuers, 1, max_batch))),
        slice_(batch_ * s_.stride),
        arena_(HmmTables::space(s_, ratings_) + (periods_ + 2) * slice_ + s_.size() +
               (2 + ratings_) * s_.stride),
        tables_(s_, job.model, arena_),
        alpha_(arena_.take(periods_ * slice_)),
        beta_(arena_.take(slice_)),
        weighted_(arena_.take(slice_)),
        pairs_(arena_.take(s_.size())),
        firsts_(arena_.take(s_.stride)),
        emitted_(arena_.take((ratings_ + 1) * s_.stride)),
        inverse_(new double[periods_ * batch_]),
        row_(new std::int32_t[2 * periods_ * batch_]) {}

  Outcome run(std::size_t first, std::size_t last, double* sums) {
    if (job_.task == HmmTask::viterbi) {
      for (Index k = 0; k < HmmTables::space(s_, ratings_); ++k)
        tables_.initial[k] = std::log(tables_.initial[k]);
    }
    for (; first < last && failure_; first += batch_) {
      take(first, std::min<Index>(batch_, last - first));
      if (job_.task == HmmTask::viterbi) {
        for (Index b = 0; b < count_; ++b) decode(b);
        continue;
      }
      forward();
      if (failure_ && job_.task != HmmTask::filter) backward();
      for (Index b = 0; b < count_ && failure_; ++b) report(b);
    }
    if (job_.task == HmmTask::count) add_counts(sums);
    return failure_;
  }

 private:
  static constexpr Index max_batch = 12;

  struct Chain {
    std::size_t issuer;
    Index start, length, slot;
    double product, logarithm;  // the likelihood is product * exp(logarithm)
  };

  Index width() const { return W ? W : s_.width; }
  Vector* alpha(Index t, Index b) const { return vectors(alpha_ + t * slice_) + b * width(); }
  Index row(Index t, Index b) const { return row_[(batch_ + b) * periods_ + t]; }
  const Vector* likelihood(Index t, Index b) const {
    return vectors(tables_.likelihoods) + row(t, b) * width();
  }

  void fail(Status status, std::size_t issuer, Index period) {
    if (failure_ || issuer < failure_.index)
      failure_ = {status, issuer, 0, static_cast<std::size_t>(period)};
  }

  // Reads a batch, longest history first, so that those still running are always the first rows.
  void take(std::size_t first, Index count) {
    count_ = count;
    for (Index b = 0; b < count; ++b) {
      Index start = periods_, stop = periods_;
      for (Index t = periods_ - 1; t >= 0; --t) {
        std::int64_t code = code_at(job_.panel, (first + b) * periods_ + t);
        if (code < -1 || code >= ratings_) {
          fail(Status::unknown_rating, first + b, t);
          code = -1;
        }
        row_[b * periods_ + t] = static_cast<std::int32_t>(code + 1);
        stop = start == periods_ && code >= 0 ? t + 1 : stop;
        start = code >= 0 ? t : start;
      }
      Index at = b;
      for (; at > 0 && chains_[at - 1].length < stop - start; --at) chains_[at] = chains_[at - 1];
      chains_[at] = {first + b, start, stop - start, b, 1, 0};
    }
    for (Index b = 0; b < count; ++b) {
      const Chain& chain = chains_[b];
      std::copy_n(&row_[0] + chain.slot * periods_ + chain.start, chain.length,
                  &row_[0] + (batch_ + b) * periods_);
    }
  }

  void forward() {
    for (Index t = 0, running = count_; t < chains_[0].length; ++t) {
      while (chains_[running - 1].length <= t) --running;
      double* now = alpha_ + t * slice_;
      if (t) multiply(s_, now, {now - slice_, running, s_.n, s_.stride, 1}, tables_.forward);
      for (Index b = 0; b < running; ++b) {
        Vector *a = alpha(t, b), total{};
        const Vector *prior = t ? a : vectors(tables_.initial), *e = likelihood(t, b);
        for (Index v = 0; v < width(); ++v) total += a[v] = prior[v] * e[v];
        const double chance = lane_sum(total), inverse = 1 / chance;
        inverse_[t * batch_ + b] = inverse;
        for (Index v = 0; v < width(); ++v) a[v] = a[v] > negligible ? a[v] * inverse : Vector{};
        Chain& chain = chains_[b];
        if (chain.product * chance > 1e-200) {
          chain.product *= chance;
        } else if (chance > negligible * s_.n) {
          chain.logarithm += std::log(std::exchange(chain.product, 1.0)) + std::log(chance);
        } else {
          fail(Status::impossible_rating, chain.issuer, chain.start + t);
          std::fill_n(now + b * s_.stride, s_.stride, 0.0);
        }
      }
    }
  }

  // Turns each alpha into the smoothed probabilities, and adds up the expected counts.
  void backward() {
    const bool counting = job_.task == HmmTask::count;
    for (Index t = chains_[0].length - 1, running = 0; t >= 0; --t) {
      for (; running < count_ && chains_[running].length > t; ++running) {
        std::fill_n(beta_ + running * s_.stride, s_.n, 1.0);
      }
      for (Index b = 0; b < running; ++b) {
        Vector *a = alpha(t, b), *w = vectors(weighted_) + b * width();
        Vector* tally = vectors(emitted_) + row(t, b) * width();
        const Vector *later = vectors(beta_) + b * width(), *e = likelihood(t, b);
        const double inverse = inverse_[t * batch_ + b];
        for (Index v = 0; v < width(); ++v) {
          const Vector beta = a[v] > 0 ? later[v] : Vector{};
          w[v] = e[v] * inverse * beta;
          tally[v] += a[v] *= beta;
          if (t == 0) vectors(firsts_)[v] += a[v];
        }
      }
      if (t == 0) break;
      if (counting)
        multiply(s_, pairs_, {alpha_ + (t - 1) * slice_, s_.n, running, 1, s_.stride}, weighted_,
                 true);
      multiply(s_, beta_, {weighted_, running, s_.n, s_.stride, 1}, tables_.backward);
    }
    if (!counting) return;
    // Pairs of a forbidden jump may be huge, so its probability must come in before they add up.
    for (Index k = 0; k < s_.size(); ++k) pairs_[k] = tables_.forward[k] > 0 ? pairs_[k] : 0;
  }

  void report(Index b) {
    const Chain& chain = chains_[b];
    const double score = chain.logarithm + std::log(chain.product);
    total_ += score;
    if (job_.scores) job_.scores[chain.issuer] = score;
    if (!job_.posterior) return;
    double* out = job_.posterior + chain.issuer * periods_ * s_.n;
    out = std::fill_n(out, chain.start * s_.n, std::numeric_limits<double>::quiet_NaN());
    for (Index t = 0; t < periods_ - chain.start; ++t, out += s_.n) {
      // After the last rating, the chain runs on unseen.
      if (t >= chain.length) multiply(s_, beta_, {out - s_.n, 1, s_.n, 0, 1}, tables_.forward);
      copy_row(t < chain.length ? alpha_ + t * slice_ + b * s_.stride : beta_, out, s_.n);
    }
  }

  void add_counts(double* sums) const {
    double *jumps = sums + s_.n, *emissions = jumps + s_.n * s_.n;
    for (Index i = 0; i < s_.n; ++i) {
      sums[i] = firsts_[i];
      for (Index j = 0; j < s_.n; ++j)
        jumps[i * s_.n + j] = pairs_[i * s_.stride + j] * tables_.forward[i * s_.stride + j];
      for (Index r = 0; r < ratings_; ++r)
        emissions[i * ratings_ + r] = emitted_[(r + 1) * s_.stride + i];
    }
    emissions[s_.n * ratings_] = total_;
  }

  // Viterbi, on tables of logarithms. Ties go to the first state.
  void decode(Index b) {
    const Chain& chain = chains_[b];
    std::int32_t* path = job_.paths + chain.issuer * periods_;
    std::fill_n(path, periods_, -1);
    double score = 0;
    for (Index t = 0; t < chain.length; ++t) {
      Vector most = splat(-infinity);
      for (Index v = 0; v < width(); ++v) {
        Vector best = t ? splat(-infinity) : vectors(tables_.initial)[v];
        for (Index i = 0; i < (t ? s_.n : 0); ++i) {
          best = larger(best,
                        alpha_[(t - 1) * slice_ + i] + vectors(tables_.forward)[i * width() + v]);
        }
        most = larger(most, alpha(t, 0)[v] = best + likelihood(t, b)[v]);
      }
      score = lane_max(most);
      if (score == -infinity) return fail(Status::impossible_rating, chain.issuer, chain.start + t);
    }
    job_.scores[chain.issuer] = score;
    for (Index t = chain.length - 1; t >= 0; --t) {
      double* options = alpha_ + t * slice_;
      for (Index i = 0; i < (t + 1 < chain.length ? s_.n : 0); ++i) {
        options[i] += tables_.backward[path[chain.start + t + 1] * s_.stride + i];
      }
      path[chain.start + t] =
          static_cast<std::int32_t>(std::max_element(options, options + s_.n) - options);
    }
  }

  const HmmJob& job_;
  Shape s_;
  Index ratings_, periods_, batch_, slice_, count_ = 0;
  Arena arena_;
  HmmTables tables_;
  double *alpha_, *beta_, *weighted_, *pairs_, *firsts_, *emitted_;
  std::unique_ptr<double[]> inverse_;
  std::unique_ptr<std::int32_t[]> row_;  // of the likelihoods: as read, then in the chains' order
  Chain chains_[max_batch];
  double total_ = 0;
  Outcome failure_;
};

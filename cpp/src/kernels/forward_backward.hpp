// The scaled forward filter, smoothing and Viterbi. A few issuers go in step as the rows of one
// matrix, each from its own first rating, so that a period is a small matrix product.
#pragma once

// Smaller probabilities count as zero, which keeps out denormals and the backward pass finite.
constexpr double negligible = 1e-290;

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
        row_(new std::int32_t[periods_ * batch_]) {}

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
      if (job_.task == HmmTask::filter || !forward(false)) forward(true);
      if (failure_ && job_.task != HmmTask::filter) backward();
      for (Index b = 0; b < count_ && failure_; ++b) report(b);
    }
    if (job_.task == HmmTask::count) add_counts(sums);
    return failure_;
  }

 private:
  static constexpr Index max_batch = 24;

  struct Chain {
    std::size_t issuer;
    Index start, length;
    const std::int32_t* rows;   // of the likelihoods, from its first rating on
    double product, logarithm;  // the likelihood is product * exp(logarithm)
  };

  Index width() const { return W ? W : s_.width; }
  Vector* alpha(Index t, Index b) const { return vectors(alpha_ + t * slice_) + b * width(); }
  const Vector* likelihood(Index t, Index b) const {
    return vectors(tables_.likelihoods) + chains_[b].rows[t] * width();
  }

  void fail(Status status, std::size_t issuer, Index period) {
    if (failure_ || issuer < failure_.index)
      failure_ = {status, issuer, 0, static_cast<std::size_t>(period)};
  }

  template <class Code>
  void read(std::size_t issuer, std::int32_t* rows) {
    const char* codes =
        static_cast<const char*>(job_.panel.codes) + issuer * periods_ * sizeof(Code);
    const Index periods = periods_;
    const auto ratings = static_cast<std::uint64_t>(ratings_);
    std::int32_t most = 0;
    for (Index t = 0; t < periods; ++t) {
      Code code;
      std::memcpy(&code, codes + t * sizeof code, sizeof code);
      rows[t] =
          static_cast<std::int32_t>(std::min(static_cast<std::uint64_t>(code) + 1, ratings + 1));
      most = std::max(most, rows[t]);
    }
    for (Index t = 0; most > ratings_ && t < periods; ++t) {
      if (rows[t] <= ratings_) continue;
      fail(Status::unknown_rating, issuer, t);
      rows[t] = 0;
    }
  }

  // Reads a batch, longest history first, so that those still running are always the first rows.
  void take(std::size_t first, Index count) {
    count_ = count;
    for (Index b = 0; b < count; ++b) {
      std::int32_t* rows = &row_[0] + b * periods_;
      switch (job_.panel.code_bytes) {
        case 1:
          read<std::int8_t>(first + b, rows);
          break;
        case 2:
          read<std::int16_t>(first + b, rows);
          break;
        case 4:
          read<std::int32_t>(first + b, rows);
          break;
        default:
          read<std::int64_t>(first + b, rows);
      }
      Index start = 0, stop = periods_, at = b;
      while (start < stop && !rows[start]) ++start;
      while (start < stop && !rows[stop - 1]) --stop;
      for (; at > 0 && chains_[at - 1].length < stop - start; --at) chains_[at] = chains_[at - 1];
      chains_[at] = {first + b, start, stop - start, rows + start, 1, 0};
    }
  }

  // Members are copied to locals, since a store of a Vector could alias any of them.
  // Unless it is `careful`, it scales only now and then, and gives up on a chance that is too
  // small.
  bool forward(bool careful) {
    const Index w = width();
    const Vector *likelihoods = vectors(tables_.likelihoods), *initial = vectors(tables_.initial);
    for (Index b = 0; b < count_; ++b) chains_[b].product = 1, chains_[b].logarithm = 0;
    for (Index t = 0, running = count_; t < chains_[0].length; ++t) {
      while (chains_[running - 1].length <= t) --running;
      double *now = alpha_ + t * slice_, *inverse = &inverse_[t * batch_];
      if (t) multiply(s_, now, {now - slice_, running, s_.n, s_.stride, 1}, tables_.forward);
      for (Index b = 0; b < running; ++b) {
        Vector* a = vectors(now) + b * w;
        const Vector *prior = t ? a : initial, *e = likelihoods + chains_[b].rows[t] * w;
        for (Index v = 0; v < w; ++v) {
          const Vector joint = prior[v] * e[v];
          a[v] = joint > negligible ? joint : Vector{};
        }
        inverse[b] = 1;
      }
      const bool scaling = careful || t % 8 == 7;
      for (Index b = running - 1; b >= 0 && (scaling || chains_[b].length == t + 1); --b) {
        Vector *a = vectors(now) + b * w, total = a[0];
        for (Index v = 1; v < w; ++v) total += a[v];
        const double chance = lane_sum(total), scale = inverse[b] = 1 / chance;
        if (!careful && chance < 1e-50) return false;
        for (Index v = 0; v < w; ++v) a[v] = chance > 0 ? a[v] * scale : Vector{};
        if (chains_[b].product * chance > 1e-200) {
          chains_[b].product *= chance;
        } else {
          fold(chains_[b], chance, t);
        }
      }
    }
    return true;
  }

  // Moves a product that is about to underflow into the logarithm.
  __attribute__((noinline, cold)) void fold(Chain& chain, double chance, Index t) {
    if (chance == 0) return fail(Status::impossible_rating, chain.issuer, chain.start + t);
    chain.logarithm += std::log(std::exchange(chain.product, 1.0)) + std::log(chance);
  }

  // Turns each alpha into the smoothed probabilities, and adds up the expected counts.
  void backward() {
    const Index w = width();
    const Vector *likelihoods = vectors(tables_.likelihoods), *betas = vectors(beta_);
    Vector *weighted = vectors(weighted_), *emitted = vectors(emitted_);
    for (Index t = chains_[0].length - 1, running = 0; t >= 0; --t) {
      for (; running < count_ && chains_[running].length > t; ++running) {
        for (Index v = 0; v < w; ++v) vectors(beta_)[running * w + v] = splat(1);
      }
      Vector* a = vectors(alpha_ + t * slice_);
      const double* inverse = &inverse_[t * batch_];
      for (Index b = 0; b < running; ++b) {
        const Index row = chains_[b].rows[t] * w;
        const double scale = inverse[b];
        for (Index v = 0, k = b * w; v < w; ++v, ++k) {
          const Vector alpha = a[k], beta = alpha > 0 ? betas[k] : Vector{};
          weighted[k] = likelihoods[row + v] * scale * beta;
          emitted[row + v] += a[k] = alpha * beta;
        }
      }
      if (t == 0) {
        for (Index b = 0; b < running; ++b) {
          for (Index v = 0; v < w; ++v) vectors(firsts_)[v] += a[b * w + v];
        }
        return;
      }
      if (job_.task == HmmTask::count) {
        multiply(s_, pairs_, {alpha_ + (t - 1) * slice_, s_.n, running, 1, s_.stride}, weighted_,
                 true);
      }
      multiply(s_, beta_, {weighted_, running, s_.n, s_.stride, 1}, tables_.backward);
    }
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
      for (Index j = 0; j < s_.n; ++j) {
        // The pairs of a forbidden jump may have overflowed.
        const double chance = tables_.forward[i * s_.stride + j];
        jumps[i * s_.n + j] = chance > 0 ? chance * pairs_[i * s_.stride + j] : 0;
      }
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
  std::unique_ptr<std::int32_t[]> row_;
  Chain chains_[max_batch];
  double total_ = 0;
  Outcome failure_;
};

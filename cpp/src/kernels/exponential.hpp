// exp(A) by Pade scaling and squaring.
//
// The general route follows Al-Mohy and Higham (2009), "A New Scaling and Squaring Algorithm for
// the Matrix Exponential". A matrix with no negative entry off its diagonal is first shifted to a
// non-negative one, whose products cannot cancel. For the Frechet derivative each matrix carries a
// second layer, its derivative, through the same arithmetic.
#pragma once

inline constexpr ExpPade pade7 = exp_pade(7), pade9 = exp_pade(9), pade13 = exp_pade(13);

class Exponential {
 public:
  static Index space(Shape s, int layers) {
    return 7 * layers * s.size() + 4 * s.stride + Lu::space(s);
  }

  Exponential(Shape shape, int layers, Arena& arena)
      : s_(shape), dual_(layers == 2), size_(layers * shape.size()), lu_(shape, arena) {
    for (double** m : {&b_, &b2_, &b4_, &b6_, &u_, &v_, &w_}) *m = arena.take(size_);
    for (double** row : {&diagonal_, &outflow_, &left_, &right_}) *row = arena.take(s_.stride);
  }

  double* input() { return b_; }
  const double* result() const { return u_; }

  Status run() {
    if (!all_finite(b_, size_)) return Status::not_finite;
    survey();
    if (!std::isfinite(spread_)) return Status::overflow;
    const bool shifted = metzler_ && spread_ <= 8 * std::max(1.0, largest_diagonal_);
    shift_ = 0;
    squarings_ = 0;
    if (!approximate(shifted ? prepare_non_negative() : prepare_general(), !shifted)) {
      return Status::inaccurate;
    }
    square();
    return all_finite(u_, size_) ? Status::ok : Status::overflow;
  }

 private:
  // Below this norm p(B) < 2, so that elimination needs no pivoting and its errors stay
  // proportional to the entries that they fall on.
  static constexpr double non_negative_limit = 1.38;

  double& at(double* a, Index i, Index j) const { return a[i * s_.stride + j]; }

  void product(double* c, const double* a, const double* b, bool add = false) const {
    multiply(s_, c, a, b, add);
    if (!dual_) return;
    multiply(s_, c + s_.size(), a + s_.size(), b, add);
    multiply(s_, c + s_.size(), a, b + s_.size(), true);
  }

  void survey() {
    lowest_diagonal_ = infinity;
    largest_diagonal_ = 0;
    for (Index i = 0; i < s_.n; ++i) {
      diagonal_[i] = std::exchange(at(b_, i, i), 0.0);
      lowest_diagonal_ = std::min(lowest_diagonal_, diagonal_[i]);
      largest_diagonal_ = std::max(largest_diagonal_, std::abs(diagonal_[i]));
    }
    Vector lowest{};
    spread_ = 0;
    generator_ = true;
    for (Index i = 0; i < s_.n; ++i) {
      for (Index v = 0; v < s_.width; ++v) lowest = smaller(lowest, vectors(b_)[i * s_.width + v]);
      outflow_[i] = absolute_row_sum(s_, b_, i);
      spread_ = std::max(spread_, outflow_[i] + (diagonal_[i] - lowest_diagonal_));
      generator_ &= std::abs(outflow_[i] + diagonal_[i]) <= 4 * epsilon * outflow_[i];
    }
    metzler_ = lane_max(-lowest) <= 0;
    generator_ &= metzler_;
    triangular_ = is_triangular(1, s_.stride) || is_triangular(s_.stride, 1);
  }

  bool is_triangular(Index row_step, Index column_step) const {
    for (Index i = 1; i < s_.n; ++i) {
      for (Index j = i - 1; j >= 0; --j) {
        if (b_[i * row_step + j * column_step] != 0) return false;
      }
    }
    return true;
  }

  static int halvings(double norm, double limit) {
    int count = 0;
    for (; norm > limit; norm /= 2) ++count;
    return count;
  }

  void halve(int times, bool with_powers) {
    if (times == 0) return;
    squarings_ += times;
    const double factor = std::ldexp(1.0, -times), squared = factor * factor;
    combine(b_, size_, {{factor, b_}});
    if (!with_powers) return;
    combine(b2_, size_, {{squared, b2_}});
    combine(b4_, size_, {{squared * squared, b4_}});
    combine(b6_, size_, {{squared * squared * squared, b6_}});
  }

  void form_powers() {
    product(b2_, b_, b_);
    product(b4_, b2_, b2_);
    product(b6_, b4_, b2_);
  }

  const ExpPade& prepare_non_negative() {
    // A positive diagonal lets the even powers see paths of odd length too.
    const double margin = spread_ / 16, norm = spread_ + margin;
    shift_ = margin - lowest_diagonal_;
    for (Index i = 0; i < s_.n; ++i) at(b_, i, i) = diagonal_[i] + shift_;
    halve(halvings(norm, non_negative_limit), false);
    form_powers();

    const double scaled = std::ldexp(norm, -squarings_), tolerance = epsilon * smallest_entry();
    const double scaled4 = scaled * scaled * scaled * scaled;
    const double scaled15 = scaled4 * scaled4 * scaled4 * scaled * scaled * scaled;
    if (!dual_ && pade7.remainder * scaled15 <= tolerance) return pade7;
    if (pade9.remainder * scaled15 * scaled4 <= tolerance) return pade9;
    if (pade13.remainder * scaled15 * scaled4 * scaled4 * scaled4 <= tolerance) return pade13;
    // Some entry rests on a long chain of moves. Let each factor take about four of them.
    halve(std::max(0, halvings(s_.n - 1 + norm, 4) - squarings_), true);
    return pade13;
  }

  // A lower bound on the positive entries of exp(B), or zero if some need a long chain of moves.
  double smallest_entry() const {
    const Vector none = splat(infinity);
    Vector least = none;
    for (Index k = 0; k < s_.size() / lanes; ++k) {
      const Vector near = vectors(b_)[k] + vectors(b2_)[k] * 0.5 + vectors(b4_)[k] * (1.0 / 24);
      least = smaller(least, near + vectors(b6_)[k] > 0 ? near : none);
    }
    const double bound = -lane_max(-least);
    return bound < 1e-14 ? 0 : std::min(bound, 1.0);
  }

  const ExpPade& prepare_general() {
    for (Index i = 0; i < s_.n; ++i) at(b_, i, i) = diagonal_[i];
    double norm = std::min(column_norm(s_, b_), std::numeric_limits<double>::max());
    halve(halvings(norm, 1e40), false);  // the sixth power must not overflow
    norm = std::ldexp(norm, -squarings_);
    form_powers();
    // These limits hold for the derivative too (Al-Mohy and Higham 2009, "Computing the Frechet
    // Derivative of the Matrix Exponential").
    if (norm <= 0.78) return pade7;
    if (norm <= 1.78) return pade9;
    constexpr double limit = 4.25;
    if (dual_ || norm <= limit) {
      halve(halvings(norm, limit), true);
      return pade13;
    }
    const double growth =
        std::max(std::pow(column_norm(s_, b4_), 1.0 / 4), std::pow(column_norm(s_, b6_), 1.0 / 6));
    halve(halvings(growth, limit), true);
    halve(halvings_against_cancellation(), true);
    return pade13;
  }

  // The powers of B may be small only by cancellation; then those of |B| decide.
  int halvings_against_cancellation() {
    const double norm = column_norm(s_, b_);
    double log_error = std::log2(pade13.remainder / norm / (epsilon / 2));
    std::fill_n(left_, s_.n, 1.0);
    for (int power = 0; power < 27; ++power) {
      Vector most{};
      for (Index v = 0; v < s_.width; ++v) {
        Vector sum{};
        for (Index i = 0; i < s_.n; ++i) sum += left_[i] * magnitude(vectors(b_)[i * s_.width + v]);
        vectors(right_)[v] = sum;
        most = larger(most, sum);
      }
      const double growth = lane_max(most);
      if (growth < std::numeric_limits<double>::min()) return 0;
      log_error += std::log2(growth);
      combine(left_, s_.stride, {{1 / growth, right_}});
    }
    return std::max(0, static_cast<int>(std::ceil(log_error / 26)));
  }

  // Leaves p(B) / p(-B) in u_, from the even part v_ and the odd part u_ of p(B).
  bool approximate(const ExpPade& pade, bool pivoting) {
    const auto& p = pade.p;
    combine(w_, size_, {{p[7], b6_}, {p[5], b4_}, {p[3], b2_}});
    combine(v_, size_, {{p[6], b6_}, {p[4], b4_}, {p[2], b2_}});
    if (pade.degree == 9) {
      product(u_, b4_, b4_);
      combine(w_, size_, {{p[9], u_}, {1, w_}});
      combine(v_, size_, {{p[8], u_}, {1, v_}});
    } else if (pade.degree == 13) {
      combine(u_, size_, {{p[13], b6_}, {p[11], b4_}, {p[9], b2_}});
      product(w_, b6_, u_, true);
      combine(u_, size_, {{p[12], b6_}, {p[10], b4_}, {p[8], b2_}});
      product(v_, b6_, u_, true);
    }
    add_to_diagonal(s_, w_, p[1]);
    add_to_diagonal(s_, v_, p[0]);
    product(u_, b_, w_);
    for (Index k = 0; k < size_ / lanes; ++k) {
      const Vector even = vectors(v_)[k], odd = vectors(u_)[k];
      vectors(v_)[k] = even - odd;
      vectors(u_)[k] = even + odd;
    }
    if (!lu_.factorise(v_, pivoting)) return false;
    lu_.solve(u_);
    if (dual_) {
      double* derivative = u_ + s_.size();
      multiply(s_, w_, v_ + s_.size(), u_);
      combine(derivative, s_.size(), {{1, derivative}, {-1, w_}});
      lu_.solve(derivative);
    }
    return true;
  }

  void square() {
    const double factor = std::exp(-std::ldexp(shift_, -squarings_));
    const Vector floor = splat(metzler_ ? 0 : -infinity);
    for (Index k = 0; k < s_.size() / lanes; ++k) {
      vectors(u_)[k] = larger(floor, factor * vectors(u_)[k]);
    }
    if (dual_) combine(u_ + s_.size(), s_.size(), {{factor, u_ + s_.size()}});
    for (int left = squarings_;; --left) {
      // Each squaring doubles the error in what is known exactly, unless that is put back.
      if (generator_ && squarings_ > 3) normalise_rows();
      restore_known_entries(left);
      if (left == 0) return;
      product(w_, u_, u_);
      std::swap(u_, w_);
    }
  }

  void normalise_rows() {
    for (Index i = 0; i < s_.n; ++i) {
      double* row = u_ + i * s_.stride;
      combine(row, s_.stride, {{1 / absolute_row_sum(s_, u_, i), row}});
    }
  }

  void restore_known_entries(int squarings_left) {
    for (Index i = 0; i < s_.n; ++i) {
      if (!triangular_ && outflow_[i] != 0) continue;
      const double exact =
          diagonal_[i] == 0 ? 1 : std::exp(std::ldexp(diagonal_[i], -squarings_left));
      if (outflow_[i] == 0) set_unit_row(s_, u_, i, exact);
      at(u_, i, i) = exact;
    }
  }

  Shape s_;
  bool dual_;
  Index size_;  // doubles in a matrix with its layers
  Lu lu_;
  double *b_, *b2_, *b4_, *b6_, *u_, *v_, *w_;
  double *diagonal_, *outflow_, *left_, *right_;

  double lowest_diagonal_ = 0, largest_diagonal_ = 0;
  double spread_ = 0;     // the row norm of A less its lowest diagonal entry
  bool metzler_ = false;  // no negative entry off the diagonal
  bool generator_ = false, triangular_ = false;
  double shift_ = 0;
  int squarings_ = 0;
};

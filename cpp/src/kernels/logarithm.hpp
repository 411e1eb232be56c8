// log(A) by inverse scaling and squaring with Pade, with no Schur form where none is needed.
//
// With Z = (A - cI) / (A + cI), log A = log(c) I + 2 atanh(Z). Powers of Z that shrink prove that
// the spectrum lies in the right half-plane, so a real principal logarithm exists. Square roots
// bring Z into the approximant's range. Whatever cannot be proved so goes to schur_logm.
#pragma once

class Logarithm {
 public:
  static Index space(Shape s) { return 10 * s.size() + Lu::space(s); }

  Logarithm(Shape shape, Arena& arena) : s_(shape), size_(shape.size()), lu_(shape, arena) {
    for (double** m : {&input_, &a_, &z_, &w_, &w2_, &w3_, &w4_, &p_, &q_, &spare_}) {
      *m = arena.take(size_);
    }
  }

  double* input() { return input_; }
  const double* result() const { return p_; }

  Outcome run() {
    if (!all_finite(input_, size_)) return {Status::not_finite};
    if (!run_without_schur()) {
      std::fill_n(p_, size_, 0.0);
      const Outcome outcome = schur_logm(input_, p_, s_.n, s_.stride);
      if (!outcome) return outcome;
    }
    restore_absorbing_rows();
    return {};
  }

 private:
  // The radius of Z up to which each approximant is exact to rounding.
  static constexpr double radius2 = 0.07, radius4 = 0.28, radius6 = 0.47, radius8 = 0.6;
  // Beyond these the square roots and the solve would lose more than a digit or two.
  static constexpr double max_radius = 0.95, max_norm = 12;

  bool run_without_schur() {
    std::copy_n(input_, size_, a_);
    for (int roots = 0; roots < 5; ++roots) {
      const double centre = spectral_centre(), radius = cayley_transform(centre);
      if (!(radius <= max_radius)) return false;
      if (radius <= radius8) {
        if (!approximate(radius)) return false;
        combine(p_, size_, {{std::ldexp(2.0, roots), p_}});
        add_to_diagonal(s_, p_, std::ldexp(std::log(centre), roots));
        return all_finite(p_, size_);
      }
      if (!take_square_root(centre)) return false;
    }
    return false;
  }

  // A guess at the geometric middle of the spectrum. A poor one costs time, not accuracy.
  double spectral_centre() const {
    double low = infinity, high = 0;
    for (Index i = 0; i < s_.n; ++i) {
      const double diagonal = std::abs(a_[i * (s_.stride + 1)]);
      low = std::min(low, diagonal);
      high = std::max(high, diagonal);
    }
    return high > 0 ? high * std::sqrt(std::max(low / high, 1e-3)) : 1;
  }

  // Forms Z and W = Z^2 to W^3, and returns r such that |Z^k| <= r^k for every even k from 4 on.
  double cayley_transform(double centre) {
    std::copy_n(a_, size_, z_);
    std::copy_n(a_, size_, q_);
    add_to_diagonal(s_, z_, -centre);
    add_to_diagonal(s_, q_, centre);
    if (!lu_.factorise(q_, true)) return infinity;
    lu_.solve(z_);
    if (!all_finite(z_, size_) || column_norm(s_, z_) > max_norm) return infinity;
    multiply(s_, w_, z_, z_);
    multiply(s_, w2_, w_, w_);
    multiply(s_, w3_, w2_, w_);
    return std::sqrt(std::max(std::sqrt(norm(w2_)), std::cbrt(norm(w3_))));
  }

  // The row norm, in which a transition matrix is smallest.
  double norm(const double* a) const {
    double most = 0;
    for (Index i = 0; i < s_.n; ++i) most = std::max(most, absolute_row_sum(s_, a, i));
    return most;
  }

  // Leaves atanh(Z) in p_.
  bool approximate(double radius) {
    static constexpr AtanhPade table[] = {atanh_pade(2), atanh_pade(4), atanh_pade(6),
                                          atanh_pade(8)};
    const int choice = (radius > radius2) + (radius > radius4) + (radius > radius6);
    if (choice > 0) multiply(s_, w4_, w2_, w2_);
    evaluate(a_, table[choice].p, choice);
    evaluate(q_, table[choice].q, choice);
    multiply(s_, p_, z_, a_);
    if (!lu_.factorise(q_, true)) return false;
    lu_.solve(p_);
    return true;
  }

  void evaluate(double* out, const std::array<double, 9>& c, int choice) {
    if (choice == 0) {
      combine(out, size_, {{c[2], w2_}, {c[1], w_}});
    } else {
      combine(out, size_, {{c[4], w4_}, {c[3], w3_}, {c[2], w2_}, {c[1], w_}});
    }
    if (choice > 1) {
      combine(spare_, size_, {{c[8], w4_}, {c[7], w3_}, {c[6], w2_}, {c[5], w_}});
      multiply(s_, out, w4_, spare_, true);
    }
    add_to_diagonal(s_, out, c[0]);
  }

  // The product form of the Denman-Beavers iteration: M tends to I as a_ tends to the root.
  bool take_square_root(double centre) {
    double *m = w_, *inverse = w2_;
    combine(m, size_, {{1 / centre, a_}});
    combine(a_, size_, {{1 / std::sqrt(centre), a_}});
    for (int iteration = 0; iteration < 30; ++iteration) {
      std::copy_n(m, size_, q_);
      add_to_diagonal(s_, q_, -1);
      // Once M = I + X with X^3 below rounding, M^(-1/2) = I - X/2 + 3 X^2/8 ends the iteration.
      const bool last = norm(q_) < 5e-6;
      if (last) {
        multiply(s_, inverse, q_, q_);
        combine(inverse, size_, {{0.75, inverse}, {-1, q_}});
        add_to_diagonal(s_, inverse, 1);
      } else {
        std::copy_n(m, size_, q_);
        set_identity(s_, inverse);
        if (!lu_.factorise(q_, true)) return false;
        lu_.solve(inverse);
      }
      multiply(s_, spare_, a_, inverse);
      combine(a_, size_, {{0.5, a_}, {0.5, spare_}});
      if (last) return true;
      combine(m, size_, {{0.25, m}, {0.25, inverse}});
      add_to_diagonal(s_, m, 0.5);
    }
    return false;
  }

  void restore_absorbing_rows() {
    for (Index i = 0; i < s_.n; ++i) {
      const double* row = input_ + i * s_.stride;
      Index j = 0;
      while (j < s_.n && (j == i || row[j] == 0)) ++j;
      if (j == s_.n) set_unit_row(s_, p_, i, std::log(row[i]));
    }
  }

  Shape s_;
  Index size_;
  Lu lu_;
  double *input_, *a_, *z_, *w_, *w2_, *w3_, *w4_, *p_, *q_, *spare_;
};

// Gaussian elimination, with the substitutions held in registers.
#pragma once

// Solves with one triangle, from its first row down (Step = 1) or its last row up (Step = -1).
template <int Step>
struct Triangle {
  template <int V>
  struct Substitution {
    template <int R = std::min(4, rows_in_registers(V))>
    static void rows(Shape s, Index done, const double* factor, const double* scale, Vector* x) {
      const Index origin = Step > 0 ? 0 : s.n - 1;
      for (; done + R <= s.n; done += R) {
        const Index i = origin + Step * done;
        Vector rest[R][V];
#pragma GCC unroll 24
        for (int t = 0; t < R * V; ++t) {
          rest[t / V][t % V] = x[(i + Step * (t / V)) * s.width + t % V];
        }
        for (Index k = origin; k != i; k += Step) {
#pragma GCC unroll 4
          for (int r = 0; r < R; ++r) {
            const Vector weight = splat(factor[(i + Step * r) * s.stride + k]);
#pragma GCC unroll 6
            for (int v = 0; v < V; ++v) rest[r][v] -= weight * x[k * s.width + v];
          }
        }
#pragma GCC unroll 4
        for (int r = 0; r < R; ++r) {
          const Index row = i + Step * r;
#pragma GCC unroll 6
          for (int v = 0; v < V; ++v) {
#pragma GCC unroll 4
            for (int k = 0; k < r; ++k) {
              rest[r][v] -= factor[row * s.stride + i + Step * k] * rest[k][v];
            }
            if (Step < 0) rest[r][v] *= scale[row];
            x[row * s.width + v] = rest[r][v];
          }
        }
      }
      if constexpr (R > 1) {
        if (done < s.n) rows<R - 1>(s, done, factor, scale, x);
      }
    }

    static void run(Shape s, Index first, const double* factor, const double* scale, double* x) {
      rows(s, 0, factor, scale, vectors(x) + first);
    }
  };
};

class Lu {
 public:
  static Index space(Shape s) { return s.size() + s.stride; }

  Lu(Shape shape, Arena& arena)
      : s_(shape),
        lower_(arena.take(shape.size())),
        reciprocal_(arena.take(shape.stride)),
        pivot_row_(new Index[shape.n]) {}

  // Overwrites `a` with the upper factor. Returns false at a zero pivot.
  bool factorise(double* a, bool pivoting) {
    const Shape s = s_;
    upper_ = a;
    for (Index k = 0; k < s.n; ++k) {
      pivot_row_[k] = pivoting ? largest_below(k) : k;
      if (pivot_row_[k] != k) {
        swap_rows(upper_, k);
        swap_rows(lower_, k);
      }
      const double pivot = a[k * (s.stride + 1)];
      if (pivot == 0) return false;
      reciprocal_[k] = 1 / pivot;
      eliminate(k, s.width - (k + 1) / lanes);
    }
    return true;
  }

  // Overwrites `x` with the factorised matrix's inverse times `x`.
  void solve(double* x) const {
    for (Index k = 0; k < s_.n; ++k) {
      if (pivot_row_[k] != k) swap_rows(x, k);
    }
    for_column_strips<Triangle<1>::Substitution>(s_, 0, lower_, reciprocal_, x);
    for_column_strips<Triangle<-1>::Substitution>(s_, 0, upper_, reciprocal_, x);
  }

 private:
  Index largest_below(Index k) const {
    Index best = k;
    double most = std::abs(upper_[k * (s_.stride + 1)]);
    for (Index i = k + 1; i < s_.n; ++i) {
      const double size = std::abs(upper_[i * s_.stride + k]);
      if (size > most) best = i, most = size;
    }
    return best;
  }

  void swap_rows(double* a, Index k) const {
    std::swap_ranges(a + k * s_.stride, a + (k + 1) * s_.stride, a + pivot_row_[k] * s_.stride);
  }

  // Updates the last `count` vectors of each row below k; what lies left of the diagonal is spent.
  template <int V = 1>
  void eliminate(Index k, Index count) {
    if constexpr (V <= max_row_vectors) {
      if (count > V) return eliminate<V + 1>(k, count);
      count = V;
    }
    const Shape s = s_;
    const double reciprocal = reciprocal_[k];
    double *const upper = upper_, *const lower = lower_;
    const Vector* pivot_row = vectors(upper + (k + 1) * s.stride) - count;
    for (Index i = k + 1; i < s.n; ++i) {
      const double multiplier = upper[i * s.stride + k] * reciprocal;
      lower[i * s.stride + k] = multiplier;
      Vector* row = vectors(upper + (i + 1) * s.stride) - count;
      for (Index v = 0; v < count; ++v) row[v] -= multiplier * pivot_row[v];
    }
  }

  Shape s_;
  double* upper_ = nullptr;
  double* lower_;
  double* reciprocal_;
  std::unique_ptr<Index[]> pivot_row_;
};

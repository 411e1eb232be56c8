// Small dense matrices whose rows are whole vectors. The padding of a row is always zero.
// The including file defines `lanes` and `registers`, and opens the namespace.
#pragma once

using Index = std::ptrdiff_t;
typedef double Vector __attribute__((vector_size(lanes * sizeof(double)), may_alias));

constexpr int max_row_vectors = 24 / lanes < 6 ? 24 / lanes : 6;
constexpr double epsilon = std::numeric_limits<double>::epsilon();
constexpr double infinity = std::numeric_limits<double>::infinity();

inline Vector* vectors(double* p) { return reinterpret_cast<Vector*>(p); }
inline const Vector* vectors(const double* p) { return reinterpret_cast<const Vector*>(p); }
inline Vector splat(double x) { return x - Vector{}; }
inline Vector larger(Vector a, Vector b) { return a > b ? a : b; }
inline Vector smaller(Vector a, Vector b) { return a < b ? a : b; }
inline Vector magnitude(Vector a) { return larger(a, -a); }

template <int N = lanes, class Lanes>
inline double lane_sum(Lanes v) {
  if constexpr (N == 2) {
    return v[0] + v[1];
  } else {
    typedef double Half __attribute__((vector_size(N / 2 * sizeof(double))));
    Half halves[2];
    std::memcpy(halves, &v, sizeof v);
    return lane_sum<N / 2>(halves[0] + halves[1]);
  }
}

inline double lane_max(Vector v) {
  double most = v[0];
  for (int k = 1; k < lanes; ++k) most = v[k] > most ? v[k] : most;
  return most;
}

struct Shape {
  explicit Shape(std::size_t order)
      : n(static_cast<Index>(order)), width((n + lanes - 1) / lanes), stride(width * lanes) {}
  Index size() const { return n * stride; }

  Index n;
  Index width;   // vectors in a row
  Index stride;  // doubles in a row
};

// One zeroed, aligned allocation that serves a whole stack.
class Arena {
 public:
  explicit Arena(Index doubles) : storage_(new double[doubles + lanes]()) {
    const auto offset = reinterpret_cast<std::uintptr_t>(storage_.get()) % sizeof(Vector);
    next_ = storage_.get() + (sizeof(Vector) - offset) / sizeof(double);
  }
  double* take(Index doubles) { return std::exchange(next_, next_ + doubles); }

 private:
  std::unique_ptr<double[]> storage_;
  double* next_;
};

inline void copy_row(const double* from, double* to, Index n) {
  if (n < lanes) {
    for (Index j = 0; j < lanes - 1; ++j) {
      if (j < n) to[j] = from[j];
    }
    return;
  }
  for (Index j = 0; j < n; j += lanes) {
    const Index start = j + lanes > n ? n - lanes : j;  // the last vector overlaps its neighbour
    std::memcpy(to + start, from + start, sizeof(Vector));
  }
}

inline void load(Shape s, const double* packed, double* a) {
  for (Index i = 0; i < s.n; ++i) copy_row(packed + i * s.n, a + i * s.stride, s.n);
}

inline void store(Shape s, const double* a, double* packed) {
  for (Index i = 0; i < s.n; ++i) copy_row(a + i * s.stride, packed + i * s.n, s.n);
}

inline bool all_finite(const double* a, Index size) {
  decltype(Vector{} < Vector{}) bad{};
  for (Index k = 0; k < size / lanes; ++k) bad |= vectors(a)[k] - vectors(a)[k] != 0;
  for (int k = 1; k < lanes; ++k) bad[0] |= bad[k];
  return !bad[0];
}

inline void add_to_diagonal(Shape s, double* a, double x) {
  for (Index i = 0; i < s.n; ++i) a[i * (s.stride + 1)] += x;
}

inline void set_identity(Shape s, double* a) {
  std::fill_n(a, s.size(), 0.0);
  add_to_diagonal(s, a, 1);
}

inline void set_unit_row(Shape s, double* a, Index i, double diagonal) {
  for (Index v = 0; v < s.width; ++v) vectors(a + i * s.stride)[v] = Vector{};
  a[i * (s.stride + 1)] = diagonal;
}

inline double absolute_row_sum(Shape s, const double* a, Index i) {
  Vector sum{};
  for (Index v = 0; v < s.width; ++v) sum += magnitude(vectors(a + i * s.stride)[v]);
  return lane_sum(sum);
}

inline double column_norm(Shape s, const double* a) {
  Vector most{};
  for (Index v = 0; v < s.width; ++v) {
    Vector sum{};
    for (Index i = 0; i < s.n; ++i) sum += magnitude(vectors(a)[i * s.width + v]);
    most = larger(most, sum);
  }
  return lane_max(most);
}

struct Term {
  double weight;
  const double* matrix;
};

// out = the weighted sum of the terms, over `size` doubles. `out` may be one of them.
template <std::size_t N>
inline void combine(double* out, Index size, const Term (&terms)[N]) {
  Vector weights[N];
  const Vector* matrices[N];
  for (std::size_t t = 0; t < N; ++t) {
    weights[t] = splat(terms[t].weight);
    matrices[t] = vectors(terms[t].matrix);
  }
  for (Index k = 0; k < size / lanes; ++k) {
    Vector sum = weights[0] * matrices[0][k];
    for (std::size_t t = 1; t < N; ++t) sum += weights[t] * matrices[t][k];
    vectors(out)[k] = sum;
  }
}

// Calls Kernel<V>::run(first vector, ...) on strips of columns that are V vectors wide.
template <template <int> class Kernel, int V = max_row_vectors, class... Arguments>
inline void for_column_strips(Shape s, Index first, Arguments... arguments) {
  for (; first + V <= s.width; first += V) Kernel<V>::run(s, first, arguments...);
  if constexpr (V > 1) {
    if (first < s.width) for_column_strips<Kernel, V - 1>(s, first, arguments...);
  }
}

// The rows whose sums fit in three quarters of the registers.
constexpr int rows_in_registers(int row_vectors) {
  return std::min(12, registers * 3 / 4 / row_vectors);
}

// A left factor of any shape and layout.
struct Factor {
  const double* data;
  Index rows, depth, row_step, depth_step;
};

template <int V>
struct Product {
  template <int R = rows_in_registers(V)>
  static void rows(Index width, Index i, const Factor& a, const Vector* b, Vector* c, bool add) {
    const Index count = a.rows, depth = a.depth, row_step = a.row_step, depth_step = a.depth_step;
    for (; i + R <= count; i += R) {
      Vector sums[R][V];
#pragma GCC unroll 24
      for (int t = 0; t < R * V; ++t) {
        sums[t / V][t % V] = add ? c[(i + t / V) * width + t % V] : Vector{};
      }
      const double* column = a.data + i * row_step;
      for (Index k = 0; k < depth; ++k, column += depth_step) {
#pragma GCC unroll 12
        for (int r = 0; r < R; ++r) {
          const Vector factor = splat(column[r * row_step]);
#pragma GCC unroll 6
          for (int v = 0; v < V; ++v) sums[r][v] += factor * b[k * width + v];
        }
      }
#pragma GCC unroll 24
      for (int t = 0; t < R * V; ++t) c[(i + t / V) * width + t % V] = sums[t / V][t % V];
    }
    if constexpr (R > 1) {
      if (i < count) rows<R - 1>(width, i, a, b, c, add);
    }
  }

  static void run(Shape s, Index first, const Factor* a, const double* b, double* c, bool add) {
    rows(s.width, 0, *a, vectors(b) + first, vectors(c) + first, add);
  }
};

// c = a b, or c += a b, where b and c have the rows of `s`. `c` must be neither factor.
__attribute__((noinline)) inline void multiply(const Shape& s, double* c, const Factor& a,
                                               const double* b, bool add = false) {
  // Three vectors by four rows need the fewest loads for sixteen registers.
  for_column_strips<Product, 3>(s, 0, &a, b, c, add);
}

inline void multiply(const Shape& s, double* c, const double* a, const double* b,
                     bool add = false) {
  multiply(s, c, {a, s.n, s.n, s.stride, 1}, b, add);
}

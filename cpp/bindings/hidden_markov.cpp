// The HMM recursions: check shapes, allocate, release the GIL, call.
#include "creditmig/hidden_markov.hpp"

#include "bindings.hpp"

namespace {

namespace hmm = creditmig::hmm;
using Integers = py::array_t<std::int32_t, py::array::c_style>;

// Holds the arrays that the model points into.
struct Model {
  explicit Model(const py::tuple& arrays)
      : initial(arrays[0]), transition(arrays[1]), emission(arrays[2]), n(initial.size()) {
    if (transition.size() != n * n || emission.ndim() != 2 || emission.shape(0) != n) {
      throw py::value_error("expected arrays of shapes (n,), (n, n) and (n, m)");
    }
    view = {static_cast<std::size_t>(n), static_cast<std::size_t>(emission.shape(1)),
            initial.data(), transition.data(), emission.data()};
    counts = static_cast<py::ssize_t>(hmm::count_size(view.states, view.ratings));
  }

  Array initial, transition, emission;
  py::ssize_t n, counts;
  hmm::Model view;
};

hmm::Panel panel_of(const py::array& codes) {
  if (codes.ndim() != 2 || codes.dtype().kind() != 'i' || !(codes.flags() & py::array::c_style)) {
    throw py::value_error("expected contiguous signed integers of shape (issuers, periods)");
  }
  hmm::Panel panel(static_cast<const std::int8_t*>(codes.data()), codes.shape(0), codes.shape(1));
  panel.code_bytes = codes.itemsize();
  return panel;
}

py::tuple posterior(const py::tuple& arrays, const py::array& codes, bool wanted, bool smoothing,
                    unsigned threads) {
  const Model model(arrays);
  const hmm::Panel panel = panel_of(codes);
  Array scores(codes.shape(0)), result({codes.shape(0) * wanted, codes.shape(1), model.n});
  double *each = scores.mutable_data(), *out = wanted ? result.mutable_data() : nullptr;
  const auto function = smoothing ? hmm::smooth : hmm::filter;
  return py::make_tuple(
      scores, result, failure_of([&] { return function(model.view, panel, each, out, threads); }));
}

py::tuple viterbi(const py::tuple& arrays, const py::array& codes, unsigned threads) {
  const Model model(arrays);
  const hmm::Panel panel = panel_of(codes);
  Array scores(codes.shape(0));
  Integers paths({codes.shape(0), codes.shape(1)});
  double* each = scores.mutable_data();
  std::int32_t* out = paths.mutable_data();
  return py::make_tuple(scores, paths, failure_of([&] {
                          return hmm::viterbi(model.view, panel, each, out, threads);
                        }));
}

py::tuple expected_counts(const py::tuple& arrays, const py::array& codes, unsigned threads) {
  const Model model(arrays);
  const hmm::Panel panel = panel_of(codes);
  Array counts(model.counts);
  double *out = counts.mutable_data(), score = 0;
  const py::object failure =
      failure_of([&] { return hmm::expected_counts(model.view, panel, out, &score, threads); });
  return py::make_tuple(score, counts, failure);
}

py::tuple update(const py::tuple& arrays, const py::array& codes, Array filters, Integers waiting,
                 double keep, unsigned threads) {
  const Model model(arrays);
  const hmm::Panel panel = panel_of(codes);
  if (waiting.size() != codes.shape(0) ||
      filters.size() != waiting.size() * model.n * (1 + model.counts)) {
    throw py::value_error("the filters do not fit the codes");
  }
  Array counts(model.counts);
  const hmm::Memory memory{filters.mutable_data(), waiting.mutable_data()};
  double *out = counts.mutable_data(), score = 0;
  const py::object failure = failure_of(
      [&] { return hmm::update(model.view, panel, memory, keep, out, &score, threads); });
  return py::make_tuple(score, counts, failure);
}

}  // namespace

void bind_hidden_markov(py::module_& module) {
  module.def("hmm_posterior", posterior);
  module.def("hmm_viterbi", viterbi);
  module.def("hmm_expected_counts", expected_counts);
  module.def("hmm_update", update, py::arg(), py::arg(), py::arg().noconvert(),
             py::arg().noconvert(), py::arg(), py::arg());
}

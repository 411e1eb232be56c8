// creditmig._core: check shapes, allocate, release the GIL, call.
#include <cstddef>
#include <vector>

#include "bindings.hpp"
#include "creditmig/creditmig.h"
#include "creditmig/matrix_functions.hpp"

namespace {

struct Stack {
  explicit Stack(const Array& a) : shape(a.shape(), a.shape() + a.ndim()) {
    if (a.ndim() < 2 || shape.back() != shape[a.ndim() - 2]) {
      throw py::value_error("expected an array of shape (..., n, n)");
    }
    n = static_cast<std::size_t>(shape.back());
    count = n ? static_cast<std::size_t>(a.size()) / (n * n) : 0;
  }

  std::vector<py::ssize_t> shape;
  std::size_t n, count;
};

template <class Function>
py::tuple apply(const Array& a, Function function) {
  const Stack stack(a);
  Array result(stack.shape);
  const double* in = a.data();
  double* out = result.mutable_data();
  return py::make_tuple(result,
                        failure_of([&] { return function(in, out, stack.n, stack.count); }));
}

py::tuple expm_frechet(const Array& a, const Array& e) {
  const Stack stack(a);
  if (Stack(e).shape != stack.shape) throw py::value_error("expected two arrays of one shape");
  Array result(stack.shape), derivative(stack.shape);
  const double *in = a.data(), *direction = e.data();
  double *out = result.mutable_data(), *slope = derivative.mutable_data();
  const py::object failure = failure_of(
      [&] { return creditmig::expm_frechet(in, direction, out, slope, stack.n, stack.count); });
  return py::make_tuple(result, derivative, failure);
}

py::tuple fractional_power(const Array& a, double p) {
  return apply(a, [p](const double* in, double* out, std::size_t n, std::size_t count) {
    return creditmig::fractional_power(in, p, out, n, count);
  });
}

// The exponential of one ready matrix, or None. pybind11's dispatch would cost more than the work.
PyObject* quick_expm(PyObject*, PyObject* given) {
  try {
    if (!Array::check_(given)) Py_RETURN_NONE;
    const auto a = py::reinterpret_borrow<Array>(given);
    const auto address = reinterpret_cast<std::uintptr_t>(static_cast<const py::array&>(a).data());
    if (a.ndim() != 2 || a.shape(0) != a.shape(1) || address % alignof(double)) Py_RETURN_NONE;
    Array result({a.shape(0), a.shape(0)});
    const double* in = a.data();
    double* out = result.mutable_data();
    const auto n = static_cast<std::size_t>(a.shape(0));
    if (failure_of([&] { return creditmig::expm(in, out, n); }).is_none())
      return result.release().ptr();
  } catch (const std::exception&) {
    // The general route meets the same failure, and reports it.
  }
  Py_RETURN_NONE;
}

PyMethodDef plain_functions[] = {{"quick_expm", quick_expm, METH_O, nullptr}, {}};

}  // namespace

PYBIND11_MODULE(_core, module) {
  module.def("expm", [](const Array& a) { return apply(a, creditmig::expm); });
  module.def("logm", [](const Array& a) { return apply(a, creditmig::logm); });
  module.def("expm_frechet", expm_frechet);
  module.def("fractional_power", fractional_power);
  module.def("instruction_set", creditmig::instruction_set);
  if (PyModule_AddFunctions(module.ptr(), plain_functions) != 0) throw py::error_already_set();
  bind_hidden_markov(module);

  // creditmig.cython_api calls this copy of the core, so that a process holds only one.
  py::dict addresses;
#define CREDITMIG_EXPORT(name) addresses[#name] = reinterpret_cast<std::uintptr_t>(creditmig_##name)
  CREDITMIG_EXPORT(abi_version);
  CREDITMIG_EXPORT(message);
  CREDITMIG_EXPORT(expm);
  CREDITMIG_EXPORT(logm);
  CREDITMIG_EXPORT(expm_frechet);
  CREDITMIG_EXPORT(fractional_power);
  CREDITMIG_EXPORT(hmm_filter);
  CREDITMIG_EXPORT(hmm_smooth);
  CREDITMIG_EXPORT(hmm_viterbi);
  CREDITMIG_EXPORT(hmm_expected_counts);
  CREDITMIG_EXPORT(hmm_update);
  module.attr("addresses") = addresses;
}

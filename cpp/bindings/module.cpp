// creditmig._core: check shapes, allocate, release the GIL, call.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <cstddef>
#include <vector>

#include "creditmig/matrix_functions.hpp"

namespace py = pybind11;

namespace {

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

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

// None on success; the Python layer words the failure.
template <class Call>
py::object failure_of(Call call) {
  creditmig::Outcome outcome;
  {
    py::gil_scoped_release released;
    outcome = call();
  }
  if (outcome) return py::none();
  return py::make_tuple(static_cast<int>(outcome.status), outcome.index, outcome.eigenvalue);
}

template <class Function>
py::tuple apply(const Array& a, Function function) {
  const Stack stack(a);
  Array result(stack.shape);
  const double* in = a.data();
  double* out = result.mutable_data();
  return py::make_tuple(result, failure_of([&] { return function(in, out, stack.n, stack.count); }));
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

}  // namespace

PYBIND11_MODULE(_core, module) {
  module.def("expm", [](const Array& a) { return apply(a, creditmig::expm); });
  module.def("logm", [](const Array& a) { return apply(a, creditmig::logm); });
  module.def("expm_frechet", expm_frechet);
  module.def("fractional_power", fractional_power);
  module.def("instruction_set", creditmig::instruction_set);
}

// What the parts of the extension share.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include "creditmig/outcome.hpp"

namespace py = pybind11;

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

// None on success; the Python layer words the failure.
template <class Call>
py::object failure_of(Call call) {
  creditmig::Outcome outcome;
  {
    py::gil_scoped_release released;
    outcome = call();
  }
  if (outcome) return py::none();
  return py::make_tuple(static_cast<int>(outcome.status), outcome.index, outcome.eigenvalue,
                        outcome.period);
}

void bind_hidden_markov(py::module_& module);

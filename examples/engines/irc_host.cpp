// A native host that runs the IRC simulator on its own arrays, in an embedded interpreter.
#include <Python.h>

#include <cstdio>
#include <vector>

namespace {

// The arrays arrive as views of the host's memory.
constexpr const char* bridge = R"(
import numpy as np
import creditmig as cm

def charge(annual, rating, beta, owner, months, pnl, scenarios, seed):
    states, rating, owner = ["A", "B", "D"], np.frombuffer(rating, np.intc), np.frombuffer(owner, np.intc)
    issuers = {"issuer": range(len(rating)), "rating": np.take(states, rating), "beta_z": np.frombuffer(beta)}
    positions = {"position": range(len(owner)), "issuer": owner, "liquidity_horizon": np.frombuffer(months, np.intc)}
    positions |= {f"pnl_{s}": column for s, column in zip(states, np.frombuffer(pnl).reshape(-1, 3).T)}
    matrix = cm.TransitionMatrix(np.frombuffer(annual).reshape(3, 3), states)
    result = cm.portfolio.simulate(cm.portfolio.Book(issuers, positions, matrix), scenarios, rng=seed, workers=2)
    return result.var, result.var_stderr, result.expected_shortfall
)";

template <class T>
PyObject* view(std::vector<T>& values) {
  return PyMemoryView_FromMemory(reinterpret_cast<char*>(values.data()), values.size() * sizeof(T),
                                 PyBUF_READ);
}

void start_python() {
  PyConfig config;
  PyConfig_InitPythonConfig(&config);
  config.install_signal_handlers = 0;  // the host keeps its own
  // Naming the executable makes its virtual environment the one in use.
  PyStatus status = PyConfig_SetBytesString(&config, &config.executable, PYTHON_EXECUTABLE);
  if (!PyStatus_Exception(status)) status = Py_InitializeFromConfig(&config);
  PyConfig_Clear(&config);
  if (PyStatus_Exception(status)) Py_ExitStatusException(status);
}

}  // namespace

int main() {
  // A synthetic book: one bond on each of 50 issuers.
  std::vector<double> annual{0.9, 0.08, 0.02, 0.1, 0.8, 0.1, 0, 0, 1}, beta, pnl;
  std::vector<int> rating, owner, months;
  for (int k = 0; k < 50; ++k) {
    rating.push_back(k % 2);
    beta.push_back(0.5);
    owner.push_back(k);
    months.push_back(3 + 3 * (k % 2));
    for (int state = 0; state < 3; ++state) pnl.push_back((k + 1.0) * (k % 2 - state * state));
  }

  start_python();
  if (PyRun_SimpleString(bridge) != 0) return 1;
  PyObject* result =
      PyObject_CallMethod(PyImport_AddModule("__main__"), "charge", "NNNNNNii", view(annual),
                          view(rating), view(beta), view(owner), view(months), view(pnl), 20000, 1);
  double var, error, shortfall;
  if (!result || !PyArg_ParseTuple(result, "ddd", &var, &error, &shortfall)) {
    PyErr_Print();
    return 1;
  }
  Py_DECREF(result);
  std::printf("%.17g\n%.17g\n%.17g\n", var, error, shortfall);
  return Py_FinalizeEx() != 0;
}

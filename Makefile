# Each target sets up what it needs in $(VENV). Only Python 3.11+, make and a C++ compiler are assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CPP := $(shell find cpp examples benchmarks -name '*.cpp' -o -name '*.hpp' -o -name '*.h' -o -name '*.c')
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test long-test package-test lint cpp-test bench format

demo: $(VENV)/.product
	$(BIN)/creditmig irc examples/run.toml --report build/report.html

test: $(VENV)/.test
	$(BIN)/python -m pytest -q --numprocesses 2 --dist loadfile -m "not long"

long-test: $(VENV)/.test
	$(BIN)/python -m pytest -q --numprocesses 2 -m long

# Builds three packages for each of two Pythons, so it takes some twenty minutes.
package-test: $(VENV)/.test
	$(BIN)/python -m pytest -q tests/backend/packaging_check.py

bench: $(VENV)/.test $(VENV)/.bench
	$(BIN)/python -m pytest -q benchmarks --benchmark-columns=min,median,rounds

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src
	$(BIN)/clang-format --dry-run --Werror $(CPP)

# Runs under ASan and UBSan, on each instruction set that the processor has.
cpp-test: $(VENV)/.lint
	$(BIN)/cmake -S cpp -B $(VENV)/cpp -DCREDITMIG_STRICT=ON -DCREDITMIG_SANITIZE=ON \
		-DCMAKE_BUILD_TYPE=None -DCMAKE_CXX_FLAGS=-O1 \
		-DCMAKE_PREFIX_PATH="$$($(BIN)/python -m cmeel cmake)" \
		-Dpybind11_DIR="$$($(BIN)/python -m pybind11 --cmakedir)" \
		-DPython_EXECUTABLE="$(abspath $(BIN))/python"
	$(BIN)/cmake --build $(VENV)/cpp --parallel 2
	$(BIN)/ctest --test-dir $(VENV)/cpp --output-on-failure

format: $(VENV)/.lint
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format --quiet .
	$(BIN)/clang-format -i $(CPP)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml setup.py $(filter cpp/%,$(CPP)) src/creditmig/cython_api.pyx | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

# An extra's packages are installed by name, so that the extension is not compiled again.
$(VENV)/.%: $(VENV)/.product
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(INSTALL) --requirement $@.txt
	@touch $@

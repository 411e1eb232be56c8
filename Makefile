# Each target sets up what it needs in $(VENV). Only Python 3.11+, make and a C++ compiler are assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CPP := $(shell find cpp -name '*.cpp' -o -name '*.hpp' -o -name '*.h' -o -name '*.c')
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint cpp-test bench format

demo: $(VENV)/.product
	$(BIN)/creditmig irc examples/run.toml

test: $(VENV)/.test
	$(BIN)/python -m pytest -q

bench: $(VENV)/.test $(VENV)/.bench
	$(BIN)/python -m pytest -q benchmarks --benchmark-columns=min,median,rounds

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src
	$(BIN)/clang-format --dry-run --Werror $(CPP)

cpp-test: $(VENV)/.lint
	$(BIN)/cmake -S cpp -B build/cpp -DCREDITMIG_STRICT=ON \
		-DCMAKE_PREFIX_PATH="$$($(BIN)/python -m cmeel cmake)" \
		-Dpybind11_DIR="$$($(BIN)/python -m pybind11 --cmakedir)" \
		-DPython_EXECUTABLE="$(abspath $(BIN))/python"
	$(BIN)/cmake --build build/cpp --parallel 2
	$(BIN)/ctest --test-dir build/cpp --output-on-failure

format: $(VENV)/.lint
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format --quiet .
	$(BIN)/clang-format -i $(CPP)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml setup.py $(CPP) | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

# An extra's packages are installed by name, so that the extension is not compiled again.
$(VENV)/.%: $(VENV)/.product
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(INSTALL) --requirement $@.txt
	@touch $@

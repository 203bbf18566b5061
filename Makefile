PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
LOWEST_PYTHON ?= $(PYTHON)
ON_LOWEST ?= tests/formats tests/test_cli.py tests/test_study.py tests/test_releases.py tests/widgets/test_jobs.py
# Runs a command with a screen: the real one, or else Xvfb.
SCREEN := $(BIN)/python scripts/with_screen.py
# Two test processes fill the cores; BLAS threads on top would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(SCREEN) $(BIN)/python -m pytest -n 2 --dist worksteal
# Each dock's main job, and closing it. ON_BOTH_BINDINGS=tests/widgets runs all on PySide6 too.
ON_BOTH_BINDINGS ?= $(patsubst %,tests/widgets/test_%.py,closing every_widget jobs lesions separate compare) -k "not the_demo"
# pip skips compiling, as most installed modules are never imported; Python caches the rest.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest lint kernels bench system

demo: $(VENV)/.installed system
	$(BIN)/napari-ftnn demo $(JOB)

test: $(VENV)/.installed-dev
	@$(PYTHON) scripts/system_packages.py chromium xdotool
	QT_API=pyqt6 PYTEST_QT_API=pyqt6 $(PYTEST)
	QT_API=pyside6 PYTEST_QT_API=pyside6 $(PYTEST) $(ON_BOTH_BINDINGS)

# The formats, the command line and each dock's main job, with the oldest libraries that are allowed.
test-lowest: $(LOWEST)/.installed
	OPENBLAS_NUM_THREADS=1 $(SCREEN) $(LOWEST)/bin/python -m pytest -n 2 --dist worksteal $(ON_LOWEST)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/npe2 validate napari.yaml

# Compiles ahead, so that no two test processes both do.
kernels: $(VENV)/.installed-dev
	$(BIN)/python -m napari_ftnn._warm_up

# DATA is a folder of real data (docs/performance.md); without it, the bundled samples are used.
bench: $(VENV)/.installed-dev system
	$(SCREEN) $(BIN)/python -m benchmarks.speed $(if $(DATA),--data "$(DATA)") $(ONLY)

system:
	@$(PYTHON) scripts/system_packages.py

$(BIN)/python:
	@$(PYTHON) scripts/system_packages.py
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[qt]"
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[qt,dev]"
	@touch $@ $(VENV)/.installed

$(LOWEST)/.installed: pyproject.toml | $(VENV)/.installed-dev
	$(BIN)/uv venv --quiet --clear --python $(LOWEST_PYTHON) $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[qt]"
	$(BIN)/uv pip install --quiet --python $(LOWEST) hypothesis pytest pytest-qt pytest-xdist
	@touch $@

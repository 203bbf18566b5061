PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Runs a command with a screen: the real one, or else Xvfb.
SCREEN := $(BIN)/python scripts/with_screen.py
# Two test processes fill the cores; BLAS threads on top would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(SCREEN) $(BIN)/python -m pytest -n 2 --dist worksteal
# pip skips compiling, as most installed modules are never imported; Python caches the rest.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench system

demo: $(VENV)/.installed system
	$(BIN)/napari-ftnn demo $(JOB)

test: $(VENV)/.installed-dev system
	QT_API=pyqt6 PYTEST_QT_API=pyqt6 $(PYTEST)
	QT_API=pyside6 PYTEST_QT_API=pyside6 $(PYTEST) tests/widgets

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/npe2 validate napari.yaml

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

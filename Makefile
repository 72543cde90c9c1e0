PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PACKAGES := model drivers calibration controller sim cli

.PHONY: run test test-installs lint bench

run: $(VENV)/.installed
	$(BIN)/beamloop run $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

test-installs: $(VENV)/.installed-dev
	$(BIN)/pytest -m installs tests/packaging $(ARGS)

# mypy needs the checkout to be called "beamloop", so it runs beside a link of that name.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pytest -q tests/test_layers.py
	links=$$(mktemp -d) && trap 'rm -r "$$links"' EXIT && ln -s "$(CURDIR)" "$$links/beamloop" && \
	cd "$$links" && $(BIN)/mypy --config-file beamloop/pyproject.toml \
		--cache-dir "$(CURDIR)/.mypy_cache" $(PACKAGES:%=-p beamloop.%)

bench: $(VENV)/.installed-dev
	@$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[dev]"
	touch $@ $(VENV)/.installed

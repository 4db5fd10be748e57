PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(shell find api model ode stochastic abm comparison scenarios -type f -not -path '*/__pycache__/*' | sort)

.PHONY: demo test lint dev bench calibrate dsmts clean FORCE

demo: .venv/installed
	$(BIN)/epicross compare bovine-tb/small_herd --seed 1 --plot demo.png

test: dev
	$(BIN)/pytest -n auto

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

dev: .venv/dev-installed

# The peers get an environment of their own, since their pins need not suit ours.
bench:
	test -d .venv-bench || $(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install --quiet . -r benchmarks/requirements.txt
	.venv-bench/bin/python benchmarks/run.py

calibrate: .venv/installed
	$(BIN)/python benchmarks/calibrate.py

dsmts: dev
	$(BIN)/python benchmarks/dsmts.py $(SUITE)

clean:
	rm -rf .venv .venv-bench build dist *.egg-info demo.png

# A strict editable install links each file, which mypy needs, so it is redone when files come or go.
INSTALL := $(BIN)/pip install --quiet --config-settings editable_mode=strict --editable

.venv/installed: pyproject.toml .venv/sources
	$(INSTALL) .
	touch $@

.venv/dev-installed: pyproject.toml .venv/sources
	$(INSTALL) '.[dev]'
	touch $@ .venv/installed

.venv/sources: FORCE
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo $(SOURCES) | cmp -s - $@ || echo $(SOURCES) > $@

# Each target installs what it needs into .venv, and again whenever pyproject.toml changes.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
WORKERS ?= 2
LOWEST := $(VENV)/lowest

.PHONY: help install demo test test-lowest lint clean

help:
	@echo "make install      install srtc into $(VENV)"
	@echo "make demo         run srtc on the sample clip, into street_srtc/"
	@echo "make test         run the tests"
	@echo "make test-lowest  run the demo and the readers' tests on the oldest libraries allowed"
	@echo "make lint         run Ruff and mypy"
	@echo "make clean        remove $(VENV), the caches and the demo's results"

install: $(VENV)/.installed

# The demo, with the commands in the folder $(1) and its results in $(2).
define run-demo
$(1)/srtc separate sample_data/street.mp4 --missing 0.5 --lam 0.5 -o $(2) --force \
	--outputs +objects,overlay,background-video
$(1)/srtc evaluate $(2) --truth-masks sample_data/street_masks.tif \
	--truth-background sample_data/street_background.png --truth-video sample_data/street.mp4
$(1)/srtc report $(2)
head -n 4 $(2)/objects.csv $(2)/events.csv
@echo "Open $(2)/report.html, and play overlay.mp4 and background.mp4 beside it."
endef

demo: install
	$(call run-demo,$(BIN),street_srtc)

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n $(WORKERS)

# Two releases of Numba would keep replacing each other's kernels in one cache.
test-lowest: export NUMBA_CACHE_DIR := $(abspath $(LOWEST))/kernels
test-lowest: $(LOWEST)/.installed
	$(call run-demo,$(LOWEST)/bin,$(LOWEST)/street_srtc)
	$(LOWEST)/bin/python -m pytest -q -n $(WORKERS) tests/media tests/released

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf $(VENV) street_srtc .hypothesis .mypy_cache .pytest_cache .ruff_cache

# pip is the last thing that venv makes, so an environment left half made is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "srtc needs Python 3.11 or newer: name one, as in make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q srtc_cli
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	$(BIN)/python -m compileall -q srtc_cli
	@touch $@ $(VENV)/.installed

# Old releases have no wheels for new Pythons, so this wants the oldest Python allowed too.
$(LOWEST)/.installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --only-binary :all: \
		--constraint $(LOWEST)/constraints.txt --editable . hypothesis pytest pytest-xdist
	@touch $@

# Each target installs what it needs into .venv, and again whenever pyproject.toml changes.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
WORKERS ?= 2

.PHONY: help install demo test lint clean

help:
	@echo "make install  install srtc into $(VENV)"
	@echo "make demo     run srtc on the sample clip, into street_srtc/"
	@echo "make test     run the tests"
	@echo "make lint     run Ruff and mypy"
	@echo "make clean    remove $(VENV), the caches and the demo's results"

install: $(VENV)/.installed

demo: install
	$(BIN)/srtc separate sample_data/street.mp4 --missing 0.5 --lam 0.5 -o street_srtc --force
	$(BIN)/srtc evaluate street_srtc --truth-masks sample_data/street_masks.tif \
		--truth-background sample_data/street_background.png --truth-video sample_data/street.mp4
	$(BIN)/srtc report street_srtc

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n $(WORKERS)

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
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(VENV)/.installed

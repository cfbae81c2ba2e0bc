PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-autodiff lint docs wheel bench

demo: $(VENV)/has-sfsun
	$(BIN)/sfsun check examples/tritter.xbb
	$(BIN)/sfsun decompose examples/tritter.xbb --overlap 0.9

test: $(VENV)/has-extra-test
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

# PyTorch and JAX are large, so their tests have a target of their own.
test-autodiff: $(VENV)/has-extra-test $(VENV)/has-torch $(VENV)/has-extra-jax
	$(BIN)/python -m pytest -q tests/experiments/test_autodiff.py

lint: $(VENV)/has-extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-extra-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs
	@echo "Open build/docs/index.html"

# Builds the sdist and the wheel, then runs the main job from the wheel, in a new environment outside the checkout.
wheel: $(VENV)/has-extra-lint
	rm -rf dist
	$(BIN)/python -m build
	set -e; dir=$$(mktemp -d); trap 'rm -rf "$$dir"' EXIT; \
	$(PYTHON) -m venv "$$dir/env"; "$$dir/env/bin/pip" install -q dist/*.whl; cp examples/tritter.xbb "$$dir"; \
	cd "$$dir"; env/bin/sfsun check tritter.xbb; env/bin/sfsun decompose tritter.xbb --overlap 0.9

bench: $(VENV)/has-extra-bench $(VENV)/has-merlin
	$(BIN)/python -m benchmarks $(SUITES)

$(VENV)/has-sfsun: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/has-torch: $(VENV)/has-sfsun
	$(BIN)/pip install -q torch==2.13.0
	touch $@

# MerLin asks for an older PyTorch, but runs on this one.
$(VENV)/has-merlin: $(VENV)/has-torch
	$(BIN)/pip install -q scikit-learn
	$(BIN)/pip install -q --no-deps merlinquantum==0.4.2
	touch $@

$(VENV)/has-extra-%: $(VENV)/has-sfsun
	$(BIN)/pip install -q -e ".[$*]"
	touch $@

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STUDIES := $(filter-out paper,$(basename $(notdir $(wildcard configs/experiment/*.yaml))))
SCRATCH := results/runs/refresh

.PHONY: reproduce test lint reference results results-paper $(STUDIES:%=results-%)

reproduce: $(VENV)/.base  ## the paper's tables, in a new folder under results/runs/
	$(BIN)/bilevel run experiment=paper

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: $(VENV)/.base  ## docs/reference.md, from the docstrings
	$(BIN)/python docs/make_reference.py > docs/reference.md

results: results-paper $(STUDIES:%=results-%)  ## refresh the committed reference output

results-paper: $(VENV)/.base
	rm -rf $(SCRATCH)/paper
	$(BIN)/bilevel run experiment=paper out=$(SCRATCH)/paper --static
	mkdir -p results/paper
	cd $(SCRATCH)/paper && cp report.html table*.* *.json runs.jsonl $(CURDIR)/results/paper
	sed -n '/^# model.yaml/,/x + y <= 7/{p;/x + y <= 7/q;}' README.md > $(SCRATCH)/model.yaml
	$(BIN)/bilevel solve $(SCRATCH)/model.yaml --plot docs/answer.png

$(STUDIES:%=results-%): results-%: $(VENV)/.dev
	rm -rf $(SCRATCH)/$*
	$(BIN)/bilevel run experiment=$* hydra/launcher=joblib out=$(SCRATCH)/$* --static
	mkdir -p results/$*
	cd $(SCRATCH)/$* && cp report.html tables/summary.md tables/effects.md $(CURDIR)/results/$*

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@

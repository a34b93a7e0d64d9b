PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STUDIES := $(filter-out paper,$(basename $(notdir $(wildcard configs/experiment/*.yaml))))
SCRATCH := results/runs/refresh
QUICK_TESTS := $(addprefix tests/,derivatives nlp model settings cli verification/test_check.py test_contracts.py)

.PHONY: reproduce test test-lowest lint docs pictures results results-paper $(STUDIES:%=results-%)

reproduce: $(VENV)/.base  ## the paper's tables, in a new folder under results/runs/
	$(BIN)/bilevel run experiment=paper

test: $(VENV)/.dev
	$(BIN)/python -m compileall -q framework  # once, for the many processes that the tests start
	$(BIN)/pytest -q -n 2 --dist worksteal

test-lowest: $(VENV)/lowest/.pinned  ## the quick tests, on the lowest versions that pyproject.toml allows
	$(VENV)/lowest/bin/pytest -q -n 2 --dist worksteal $(QUICK_TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs  ## the manual as a site; a warning or a dead link is an error
	rm -rf build/site
	$(BIN)/sphinx-build -q --fail-on-warning --nitpicky -c docs/site -d build/site/.doctrees docs build/site
	@echo "Open build/site/index.html"

pictures: $(VENV)/.dev  ## run the tutorials in full, and keep the pictures that they make
	KEEP_PICTURES=1 $(BIN)/pytest -q tests/test_manual.py -k "runs and tutorials"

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

$(VENV)/.docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[docs]'
	touch $@

$(VENV)/lowest/.pinned: pyproject.toml .ci/lowest.py | $(BIN)/pip
	$(BIN)/python -m venv --clear $(@D)
	$(BIN)/python .ci/lowest.py > $(@D)/pins.txt
	$(@D)/bin/pip install -q -r $(@D)/pins.txt -e . hypothesis pytest pytest-xdist
	touch $@

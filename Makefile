PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
QUARTO := tools/quarto.sh
SAMPLE := index.ipynb guides/start.ipynb matching/textbook.ipynb reference/match.qmd slides/week4.qmd
PAGE ?=
ONLY ?=
SIMULATIONS := confounding average_effect variance conditional first_stage additive averages \
	groups unseen experiments random_studies advice
QUICK := checks cli files formats file_edges writer surroundings releases honest_programme
FLOORS := import configparser; ini = configparser.ConfigParser(); ini.read("settings.ini"); \
	print(*(ini["DEFAULT"][key].replace(">=", "==") for key in ("requirements", "files_requirements")))

.PHONY: demo test test-lowest lint docs docs-sample book course readme replicate bench coverage acic

# The demo has an environment of its own, so it needs none of the development tools.
demo: .venv-demo/installed
	.venv-demo/bin/python -m causal_notebooks demo

test: lint
	$(BIN)/pytest -n 2 --dist worksteal

# The quick tests, with each dependency at the lowest version that settings.ini allows.
# pandas 2 cannot open the results that were stored under pandas 3, so those are left out.
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/python -m pytest $(or $(ONLY:%=tests/test_%.py),$(QUICK:%=tests/test_%.py)) \
		-k "oldest or not a_stored_result"

lint: $(VENV)/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check --quiet
	$(BIN)/mypy

# Lay the pages out in _proc/, and render some of them there. A warning from Quarto is an error.
define render
	@mkdir -p build
	$(QUARTO) $(BIN)/nbdev-proc-nbs
	$(BIN)/python tools/build_site.py
	for page in $(1); do $(QUARTO) quarto render _proc/$$page || exit; done > build/render.log 2>&1 \
		|| (cat build/render.log; false)
	@! grep -E -A3 "WARN|[Ww]arning:" build/render.log
endef

docs: $(VENV)/installed
	$(call render,.)
	rm -rf _docs && mv _proc/_docs _docs
	$(BIN)/pytest --quiet tests/built_site.py
	@echo "Built the site. To read it: python -m http.server -d _docs"

docs-sample: $(VENV)/installed
	$(call render,$(SAMPLE))

book: $(VENV)/installed
	$(call render,book.ipynb)
	mkdir -p _docs && cp _proc/_docs/book.pdf _docs/

course: $(VENV)/installed
	$(call render,slides)
	$(BIN)/python tools/build_course.py

readme: $(VENV)/installed
	$(QUARTO) $(BIN)/nbdev-readme

replicate: $(VENV)/installed
	$(BIN)/python tools/notebook.py run $(or $(PAGE:%=nbs/replications/%.ipynb),nbs/replications/*.ipynb)

coverage: $(VENV)/forest
	for name in $(or $(ONLY),$(SIMULATIONS)); do $(BIN)/python simulations/$$name.py || exit; done
	$(BIN)/python tools/notebook.py run nbs/guides/coverage.ipynb nbs/guides/warnings.ipynb \
		nbs/core/fitting/evidence.ipynb

# It needs the competition's data, in the folder acic2016 of CAUSAL_NOTEBOOKS_DATA.
acic: $(VENV)/installed
	for name in $(or $(ONLY),average additive matching 2017); do $(BIN)/python simulations/acic_$$name.py || exit; done
	$(BIN)/python tools/notebook.py run nbs/replications/acic.ipynb

bench: $(VENV)/forest .venv-peers/installed
	PEERS=.venv-peers/bin/python $(BIN)/python benchmarks/run.py $(ONLY)
	$(BIN)/python tools/notebook.py run nbs/guides/speed.ipynb nbs/index.ipynb
	$(MAKE) readme

$(VENV)/installed: settings.ini pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev,dask]"
	touch $@

$(VENV)/forest: $(VENV)/installed
	$(BIN)/pip install --quiet --editable ".[bench]"
	touch $@

.venv-demo/installed: settings.ini
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable .
	touch $@

# A later pyparsing warns when the oldest matplotlib loads, and some tests allow no warning.
.venv-lowest/installed: settings.ini
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/pip install --quiet $$($(PYTHON) -c '$(FLOORS)') \
		pytest polars openpyxl xlsxwriter xlwt odfpy "pyparsing<3.3"
	touch $@

.venv-peers/installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet causalinference statspai
	touch $@

PYTHON ?= python3
# The live tests mostly wait, so more workers than cores pay.
JOBS ?= 6
VENV := .venv
# Tests start hundreds of processes, and each would compile emsd anew.
unexport PYTHONDONTWRITEBYTECODE
BIN := $(VENV)/bin
CYTHON := $(wildcard ext/*.pyx ext/*/*.pxi)
DECLARED := ext/declare.py ext/stubs.py emsd/common/limits.py emsd/common/config/core_types.py \
	emsd/common/config/chemistry.py emsd/common/storage/format.py \
	emsd/tools/simulator/chassis.py emsd/tools/simulator/injected_faults.py \
	$(wildcard emsd/common/schema/*.py emsd/common/config/*settings.py)
ARCH := $(shell uname -m)
PACKAGED := pyproject.toml setup.py $(wildcard ext/*.py) $(CYTHON) \
	$(shell find emsd config dbc -type f -not -name '*.so' -not -name '*.pyc')

.PHONY: demo test mutants coverage home-assistant-test lint docs screenshots clean
.PHONY: bench bench-speed bench-accuracy campaign soak wheels vm-test arm-test
.PHONY: deb deb-amd64 deb-arm64 deb-armhf
.NOTPARALLEL:

demo: $(VENV)/.built
	@exec $(BIN)/emsd demo $(ARGS)

test: $(VENV)/.built $(VENV)/.test $(VENV)/.mf4 $(VENV)/.xlsx $(VENV)/.alerts
	$(BIN)/pytest --numprocesses $(JOBS) --dist worksteal $(if $(SLOW),,-m 'not slow') $(ARGS)

mutants: $(VENV)/.built $(VENV)/.test $(VENV)/.mutants
	$(BIN)/python -m tests.mutants.run $(ARGS)

coverage: $(VENV)/.built $(VENV)/.test $(VENV)/.mutants
	$(BIN)/python -m tests.mutants.line_coverage $(ARGS)

home-assistant-test: $(VENV)/.built $(VENV)/.test build/home-assistant/.installed
	$(BIN)/pytest tests/home_assistant/acceptance.py $(ARGS)

lint: $(VENV)/.built $(VENV)/.lint $(VENV)/.alerts
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint $(CYTHON)
	$(BIN)/python docs/generate.py --check

docs: $(VENV)/.built
	$(BIN)/python docs/generate.py

bench: bench-speed bench-accuracy

bench-speed: $(VENV)/.built $(VENV)/.test
	$(BIN)/python -m compileall -q emsd
	set -e; for name in step tick daemon buses replay sim mqtt cellular fleet history report; do \
		$(BIN)/python -m bench.$$name; done

bench-accuracy: $(VENV)/.built $(VENV)/.test
	set -e; for name in battery verdicts control fuel live; do $(BIN)/python -m bench.$$name; done

campaign: $(VENV)/.built
	$(BIN)/python -m bench.campaign $(ARGS)

screenshots: $(VENV)/.built $(VENV)/.test
	$(BIN)/python -m bench.dashboard_screenshot
	$(BIN)/python -m bench.fleet_screenshots
	$(BIN)/python -m bench.report_screenshot

soak: $(VENV)/.built
	$(BIN)/python -m bench.soak

wheels: dist/wheels-$(ARCH)

deb: deb-amd64 deb-arm64 deb-armhf

deb-amd64: dist/wheels-x86_64
deb-arm64: dist/wheels-aarch64
deb-armhf: dist/wheels-armv7l
deb-amd64 deb-arm64 deb-armhf:
	/usr/bin/python3 deploy/build_deb.py $(@:deb-%=%)

vm-test: build/vm/base.img build/release/dist/wheels-x86_64 deb-amd64
	$(PYTHON) tests/vm/run.py $(ARGS)

include tests/uart/uart.mk

arm-test: deb
	$(PYTHON) tests/arm/compare.py

clean:
	rm -rf $(VENV) build dist *.egg-info
	find emsd \( -name '*.so' -o -name '*.pyi' \) -delete

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "emsd needs Python 3.11 or later: make PYTHON=python3.11 ..."; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: pyproject.toml setup.py $(CYTHON) $(DECLARED) | $(BIN)/pip
	@echo "Installing emsd into $(VENV) and compiling it; this takes a minute or two."
	$(BIN)/pip install --quiet --editable '.[demo,fit,web]'
	@touch $@

# One extra of pyproject.toml, without compiling emsd again.
$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -c 'import tomllib; \
		project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
		print(*project["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	@touch $@

build/home-assistant/.installed: tests/home_assistant/requirements.txt
	python=$$(tests/home_assistant/find-python) && "$$python" -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-compile --no-deps --requirement $<
	@touch $@

dist/wheels-%: deploy/build-wheels deploy/daemon_venv.py $(PACKAGED)
	deploy/build-wheels $*

# The first release with its own installer, for vm-test to upgrade.
build/release/dist/wheels-x86_64:
	mkdir -p build/release
	git archive 44c439d | tar --extract --directory build/release
	build/release/deploy/build-wheels x86_64

build/vm/base.img: tests/vm/build-image tests/vm/checks.service
	tests/vm/build-image $(@D)

PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
STUBS := .venv/stubs
PROTECTING := $(patsubst %,device/ucap/%.py,common/faults common/debounce store/thresholds measure/current \
	core/sensing core/overcurrent core/peak_current core/over_range protection/protection protection/plausibility protection/dc_link \
	protection/operating_limits store/intent contactor/contactor contactor/precharge contactor/no_contactor)
PROTECTING_TESTS := $(patsubst %,tests/device/%,measure/test_current.py core protection contactor)

.PHONY: demo docs test test-all test-long accuracy coverage circuit planted-bugs wheel-check lint generate

demo: $(READY)
	$(BIN)/ultracap demo

test: $(READY)
	$(BIN)/pytest -n auto -m "not long and not slow"

# With ULTRACAP_PICO_IMAGE set, this includes the emulated Pico.
test-all: $(READY)
	$(BIN)/pytest -n auto -m "long or not long"

test-long: $(READY)
	$(BIN)/pytest -n auto -m long

accuracy: $(READY)
	$(BIN)/pytest -n auto -m "long or not long" tests/accuracy

# The code that decides on a trip, and the contactor's sequence, must have every branch tested.
coverage: $(READY)
	$(BIN)/coverage run --branch --include="device/*" -m pytest -q $(PROTECTING_TESTS)
	$(BIN)/coverage report --show-missing --fail-under=100 $(PROTECTING)

circuit: $(READY)
	$(BIN)/ultracap hil circuit --short

planted-bugs: $(READY)
	$(BIN)/python tests/planted_bugs.py

docs: $(READY)
	$(BIN)/mkdocs build --strict

wheel-check: $(READY)
	bash .ci/check-wheel

lint: $(READY) $(STUBS)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --config-file .ci/mypy-micropython.ini
	PYTHONPATH=$(STUBS)/circuitpython $(BIN)/mypy --config-file .ci/mypy-circuitpython.ini

generate: $(READY)
	$(BIN)/python -m ultracap_protocol.generate
	$(BIN)/python -m ultracap.flashing --compiled
	$(BIN)/ultracap hardware build/hardware && cp build/hardware/*.svg docs/images

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

# Each set redefines standard modules, so neither can go into the environment itself.
$(STUBS)/.installed: | $(READY)
	$(BIN)/pip install --quiet --upgrade --no-deps --target $(STUBS)/micropython \
		"micropython-rp2-rpi-pico-stubs==1.29.*" "micropython-stdlib-stubs==1.29.*"
	$(BIN)/pip install --quiet --upgrade --no-deps --target $(STUBS)/circuitpython "circuitpython-stubs==10.*"
	touch $@

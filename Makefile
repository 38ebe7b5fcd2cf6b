# Each part describes itself in its own module.mk, by adding to the lists below.

VERSION := 0.1.0
BUILD ?= build
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
PYTHON ?= /usr/bin/python3
JOBS ?= $(shell nproc)
CFLAGS ?= -O2 -g

MAKEFLAGS += --no-builtin-rules --no-print-directory
.DELETE_ON_ERROR:
.SECONDARY:
.DEFAULT_GOAL := all

PRODUCTS :=       # what `make` builds
TEST_PROGRAMS :=  # what the tests and benchmarks need beside the products
UNIT_TESTS :=     # programs that `make test` runs
INSTALL_STEPS :=  # phony targets of `make install`
GENERATED :=      # headers that must exist before anything compiles
TIDY_FLAGS :=     # include paths that clang-tidy needs
TYPED_PYTHON :=   # what mypy checks

WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 \
	-Wno-format-nonliteral $(if $(WERROR),-Werror)
# For example: make BUILD=build-asan SANITIZE=address,undefined
SANITIZER := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all \
	-fno-omit-frame-pointer)
BASE_FLAGS = -std=gnu11 -D_GNU_SOURCE -DTIERD_VERSION='"$(VERSION)"' -I. -I$(BUILD)/gen \
	-I$(BUILD)/include
COMPILE = $(CC) $(BASE_FLAGS) $(WARNINGS) -fPIC -fvisibility=hidden -pthread $(SANITIZER) \
	$(CPPFLAGS) $(CFLAGS) $(PART_FLAGS)
LINK = $(CC) -pthread $(SANITIZER) $(CFLAGS) -Wl,--as-needed $(LDFLAGS)

Q := $(if $(V),,@)
# $(call step,VERB) announces a recipe and makes its target's directory.
step = @mkdir -p $(@D) && printf '  %-6s %s\n' $(1) $@
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
sources_under = $(sort $(shell find $(1) -name '*.c' 2>/dev/null))

include $(wildcard $(addsuffix /module.mk,proto common policies client server cli shim/* tests \
	deploy))

$(BUILD)/obj/%.o: %.c | $(GENERATED)
	$(call step,CC)
	$(Q)$(COMPILE) -MMD -MP -c -o $@ $<

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)

.PHONY: all test-programs test test-long unit-tests test-asan test-sanitized host-tests
.PHONY: test-promises bench demo lint format install clean $(INSTALL_STEPS)

all: $(PRODUCTS)

test-programs: all $(TEST_PROGRAMS) $(UNIT_TESTS)

export TIERD_BUILD := $(abspath $(BUILD))
export PYTHONPYCACHEPREFIX := $(TIERD_BUILD)/pycache

FUZZ_BUILD := BUILD=$(BUILD)/fuzz CC=clang SANITIZE=address,undefined \
	CFLAGS='-O1 -g -fsanitize=fuzzer-no-link'
# loadgroup deals out tests one by one, so that both workers get guest scenarios.
PYTEST := $(PYTHON) -m pytest -n 2 --dist loadgroup

# These install first and build in a second make, which then sees the new packages.
test:
	@deploy/install-deps build guest test deb
	@$(MAKE) -j$(JOBS) unit-tests
	@$(MAKE) -j$(JOBS) $(FUZZ_BUILD) fuzzers
	$(PYTEST) tests $(PYTEST_FLAGS)

test-long:
	@deploy/install-deps build guest test long
	@$(MAKE) -j$(JOBS) test-programs
	@# Builds that kernel now, so that the compiler does not compete with a running test.
	@JOBS=$(JOBS) tests/guest/run-in-vm --kernel idle true
	$(PYTEST) tests -m long $(PYTEST_FLAGS)

# Builds each release in tests/promises/releases.txt, once, and holds today's build to it.
test-promises:
	@deploy/install-deps build test
	@$(MAKE) -j$(JOBS) all $(BUILD)/tests/holder
	JOBS=$(JOBS) $(PYTHON) -m pytest tests/promises/check_*.py $(PYTEST_FLAGS)

unit-tests: test-programs
	@for program in $(UNIT_TESTS); do $$program || exit 1; done

test-asan:
	@deploy/install-deps build test
	@$(MAKE) -j$(JOBS) BUILD=$(BUILD)/asan SANITIZE=address,undefined host-tests

# ThreadSanitizer cannot see the locks inside libraries that were built without it.
test-sanitized: test-asan
	@TSAN_OPTIONS=ignore_noninstrumented_modules=1 \
		$(MAKE) -j$(JOBS) BUILD=$(BUILD)/tsan SANITIZE=thread host-tests

host-tests: unit-tests
	$(PYTEST) tests --ignore tests/guest --ignore tests/fuzz $(PYTEST_FLAGS)

bench:
	@deploy/install-deps build guest test bench
	@$(MAKE) -j$(JOBS) test-programs
	@PYTHONPATH=tests $(PYTHON) -m bench $(ONLY)

demo:
	@deploy/install-deps build guest demo
	@$(MAKE) -j$(JOBS) all $(WORKLOADS)
	@PYTHONPATH=tests $(PYTHON) -m demo

lint:
	@deploy/install-deps build lint
	@$(MAKE) -j$(JOBS) -k -f Makefile -f tests/lint.mk lint-all

format:
	@$(MAKE) -f Makefile -f tests/lint.mk format-all

# Without an interpreter that it supports, the Python module is left out.
install: $(filter-out $(if $(PYTHON_TARGETS),,install-python),$(INSTALL_STEPS))

clean:
	rm -rf $(BUILD)

# The module is built for each of these that is supported and has its headers.
PYTHONS ?= $(PYTHON) python3
# The tests also use these. They read MORE_PYTHONS from the environment too.
TEST_PYTHONS ?= $(wildcard $(addprefix $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/, \
	3.1[0-4].*/bin/python) /usr/bin/python3.1[0-4] /usr/local/bin/python3.1[0-4]) \
	$(MORE_PYTHONS)
PYTHON_SITE ?= $(PREFIX)/lib/$(if $(filter /usr,$(PREFIX)),python3,$(shell $(PYTHON) -c \
	'import sys; print("python%d.%d" % sys.version_info[:2])'))/dist-packages

python_abi = $(word 1,$(subst :, ,$(1)))
python_include = $(word 2,$(subst :, ,$(1)))
python_extension = $(BUILD)/python/tierd/_native.$(call python_abi,$(1)).so

PYTHON_TARGETS := $(shell shim/python/describe-interpreter $(PYTHONS))
PYTHON_TEST_GOALS := python-all test-programs unit-tests host-tests
PYTHON_TEST_TARGETS := $(if $(filter $(PYTHON_TEST_GOALS),$(MAKECMDGOALS)), \
	$(shell shim/python/describe-interpreter $(PYTHONS) $(TEST_PYTHONS)),$(PYTHON_TARGETS))

# Only these depend on the interpreter's version; the rest are compiled once.
PYTHON_BOUND := $(addprefix shim/python/native/, \
	collector.c control.c findings.c frames.c gil.c layout.c marking.c marking_phase.c module.c \
	phases.c runner.c sampler.c sampler_state.c stats.c)
PYTHON_FREE_OBJECTS := $(call objects,$(filter-out $(PYTHON_BOUND), \
	$(wildcard shim/python/native/*.c)))
PYTHON_FILES := $(patsubst shim/python/%,$(BUILD)/python/%,shim/python/tierd.pth \
	$(wildcard $(addprefix shim/python/,tierd/*.py tierd/*/*.py tierd/*.pyi MTP/*.py */py.typed)))
PYTHON_EXTENSIONS := $(foreach target,$(PYTHON_TARGETS),$(call python_extension,$(target)))

PRODUCTS += python-module
TEST_PROGRAMS += python-all
UNIT_TESTS += $(BUILD)/tests/python/test_sampling
INSTALL_STEPS += install-python
TIDY_FLAGS += $(addprefix -isystem ,$(call python_include,$(firstword $(PYTHON_TARGETS))))
TYPED_PYTHON += shim/python/tierd shim/python/MTP shim/python/packaging/tierd_backend.py

.PHONY: python-module python-all

python-module: $(PYTHON_FILES) $(PYTHON_EXTENSIONS)
	$(if $(PYTHON_TARGETS),,@echo "No CPython 3.10 to 3.14 with headers: no Python module" >&2)

python-all: python-module $(BUILD)/tests/page_truth.so \
	$(foreach target,$(PYTHON_TEST_TARGETS),$(call python_extension,$(target)))

$(PYTHON_FILES): $(BUILD)/python/%: shim/python/%
	$(call step,COPY)
	$(Q)cp $< $@

# $(call python_rules,ABI,INCLUDE_DIRECTORY)
define python_rules
$(BUILD)/obj/$(1)/%.o: %.c | $$(GENERATED)
	$$(call step,CC)
	$$(Q)$$(COMPILE) -DNDEBUG -isystem $(2) -MMD -MP -c -o $$@ $$<

$(call python_extension,$(1)): $(patsubst %.c,$(BUILD)/obj/$(1)/%.o,$(PYTHON_BOUND)) \
		$(PYTHON_FREE_OBJECTS) $(BUILD)/lib/libtier.a
	$$(call step,LINK)
	$$(Q)$$(LINK) -shared -Wl,--exclude-libs,ALL -o $$@ $$^ $$(CLIENT_LIBS)
endef
$(foreach target,$(PYTHON_TEST_TARGETS), \
	$(eval $(call python_rules,$(call python_abi,$(target)),$(call python_include,$(target)))))

$(BUILD)/tests/page_truth.so: tests/python/page_truth.c
	$(call step,CC)
	$(Q)$(CC) -std=gnu11 -D_GNU_SOURCE $(WARNINGS) -O2 -g -fPIC -shared -Wl,-z,now -o $@ $<

$(BUILD)/tests/python/test_sampling: $(call objects,tests/python/test_sampling.c) \
		$(PYTHON_FREE_OBJECTS) $(BUILD)/lib/libtier.a
	$(call step,LINK)
	$(Q)$(LINK) -o $@ $^ -lcmocka $(CLIENT_LIBS)

install-python: python-module
	for file in $(patsubst $(BUILD)/python/%,%,$(PYTHON_FILES) $(firstword $(PYTHON_EXTENSIONS))); \
		do install -Dm644 $(BUILD)/python/$$file $(DESTDIR)$(PYTHON_SITE)/$$file || exit; done

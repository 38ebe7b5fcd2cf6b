# `make lint` and `make format`. Read after the Makefile, whose flags it uses.

find_ours = $(sort $(shell find . -path './build*' -prune -o -name .git -prune -o \
	-type f \( $(1) \) -printf '%P\n'))
C_FILES := $(call find_ours,-name '*.[ch]' -o -name '*.hpp' -o -name '*.cc')
SCRIPTS := $(shell grep -lE -m1 '^\#!.*(/sh|bash|busybox sh)$$|^\# shellcheck shell=' \
	$(call find_ours,-perm -u+x -o -name '*.sh' -o -name '*.bash'))
TIDY_STAMPS := $(patsubst %.c,$(BUILD)/tidy/%.ok,$(filter %.c,$(C_FILES)))

.PHONY: lint-all lint-layers lint-format lint-shell lint-python format-all

lint-all: lint-layers lint-format lint-shell lint-python $(TIDY_STAMPS)

lint-layers:
	$(Q)tests/check-layers

lint-format:
	$(Q)clang-format --dry-run --Werror $(C_FILES)

lint-shell:
	$(Q)shellcheck -x $(SCRIPTS)

lint-python:
	$(Q)$(PYTHON) -m flake8
	$(Q)$(if $(strip $(TYPED_PYTHON)),$(PYTHON) -m mypy --strict --cache-dir $(BUILD)/mypy \
		$(TYPED_PYTHON))

$(BUILD)/tidy/%.ok: %.c .clang-tidy | $(GENERATED)
	$(call step,TIDY)
	$(Q)clang-tidy --quiet $< -- $(BASE_FLAGS) $(TIDY_FLAGS) >$@.log 2>&1 || { cat $@.log; false; }
	@mv $@.log $@

format-all:
	$(Q)clang-format -i $(C_FILES)

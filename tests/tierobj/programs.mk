TIEROBJ_UNITS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/tierobj/test_*.c))
TIEROBJ_STRESS := $(BUILD)/tests/tierobj/stress
UNIT_TESTS += $(TIEROBJ_UNITS)
TEST_PROGRAMS += $(TIEROBJ_STRESS) \
	$(if $(SANITIZE),,$(TIEROBJ_STRESS)-address $(TIEROBJ_STRESS)-thread)

$(TIEROBJ_UNITS): $(call objects,tests/tierobj/support.c)
$(TIEROBJ_UNITS) $(TIEROBJ_STRESS): $(BUILD)/%: $(BUILD)/obj/%.o $(TIEROBJ)
	$(call step,LINK)
	$(Q)$(LINK) -o $@ $(filter %.o,$^) $(LINK_TIEROBJ) -lcmocka

# These hold their own build of the runtime, under that sanitizer.
$(TIEROBJ_STRESS)-address $(TIEROBJ_STRESS)-thread: $(TIEROBJ_STRESS)-%: tests/tierobj/stress.c \
		$(wildcard shim/c/*.[ch] shim/c/cc/* shim/c/tierobj/*.h) $(BUILD)/lib/libtier.a | $(GENERATED)
	$(call step,CC)
	$(Q)$(CC) $(BASE_FLAGS) $(WARNINGS) -O1 -g -pthread -fsanitize=$* -DTIEROBJ_DEBUG $(LDFLAGS) -o $@ \
		$< $(wildcard shim/c/*.c shim/c/cc/*.c) $(BUILD)/lib/libtier.a $(CLIENT_LIBS)

TEST_PROGRAMS += $(BUILD)/tests/tierobj/contention
$(BUILD)/tests/tierobj/contention: tests/tierobj/contention.c $(wildcard shim/c/examples/store/*) \
		$(BUILD)/bin/tierobj-cc $(TIEROBJ_HEADERS)
	$(call step,CC)
	$(Q)TIEROBJ_CC='$(CC)' $(BUILD)/bin/tierobj-cc -I. $(STORE_FLAGS) -o $@ $< \
		$(filter-out %/main.c %/workload.c,$(STORE_SOURCES))

WORKLOADS := $(patsubst tests/workloads/%.c,$(BUILD)/tests/%,$(wildcard tests/workloads/*.c))
TEST_PROGRAMS += $(WORKLOADS)

# Workloads link nothing of the product, so that they can judge it.
$(WORKLOADS): $(BUILD)/tests/%: tests/workloads/%.c
	$(call step,CC)
	$(Q)$(CC) -std=gnu11 -D_GNU_SOURCE $(WARNINGS) -O2 -g -pthread -o $@ $< -lm

TEST_PROGRAMS += $(BUILD)/tests/slow_node.so

$(BUILD)/tests/slow_node.so: tests/guest/slow_node.c
	$(call step,CC)
	$(Q)$(CC) -std=gnu11 -D_GNU_SOURCE $(WARNINGS) -O2 -shared -fPIC -o $@ $<

# $(call programs,DIRECTORY,PREFIX): one program for each tests/DIRECTORY/PREFIX*.c
programs = $(patsubst %.c,$(BUILD)/%,$(wildcard tests/$(1)/$(2)*.c))
UNIT_SUPPORT := $(call objects,$(wildcard tests/unit/support/*.c))
SERVER_PROGRAMS := $(call programs,unit,test_) $(call programs,bench)
CLI_PROGRAMS := $(call programs,unit/cli,test_)
CLIENT_PROGRAMS := $(call programs,clients)
UNIT_TESTS += $(call programs,unit,test_) $(CLI_PROGRAMS)
TEST_PROGRAMS += $(SERVER_PROGRAMS) $(CLIENT_PROGRAMS)

$(SERVER_PROGRAMS): $(BUILD)/%: $(BUILD)/obj/%.o $(UNIT_SUPPORT) $(SERVER_OBJECTS)
	$(call step,LINK)
	$(Q)$(LINK) -o $@ $^ $(SERVER_LIBS) -lcmocka

$(CLI_PROGRAMS): $(BUILD)/%: $(BUILD)/obj/%.o $(UNIT_SUPPORT) $(CLI_OBJECTS)
	$(call step,LINK)
	$(Q)$(LINK) -o $@ $^ $(CLI_LIBS) -lcmocka

$(CLIENT_PROGRAMS): $(BUILD)/%: $(BUILD)/obj/%.o $(BUILD)/lib/libtier.so
	$(call step,LINK)
	$(Q)$(LINK) -o $@ $< -L$(BUILD)/lib -Wl,-rpath,'$$ORIGIN/../../lib' -ltier

# libFuzzer targets: only for a build by clang with -fsanitize=fuzzer-no-link.
FUZZERS := $(call programs,fuzz)

$(FUZZERS): $(BUILD)/%: $(BUILD)/obj/%.o $(sort $(SERVER_OBJECTS) $(CLI_OBJECTS))
	$(call step,LINK)
	$(Q)$(LINK) -fsanitize=fuzzer -o $@ $^ $(SERVER_LIBS) $(CLI_LIBS)

.PHONY: fuzzers
fuzzers: $(FUZZERS)

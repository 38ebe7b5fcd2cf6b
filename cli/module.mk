CLI_OBJECTS := $(call objects,$(filter-out cli/main.c,$(call sources_under,cli))) \
	$(POLICY_OBJECTS) $(CLIENT_OBJECTS)
CLI_LIBS := -ljansson $(CLIENT_LIBS)
PRODUCTS += $(BUILD)/bin/tierctl

# Commands with libraries of their own add to CLI_LIBS.
include $(wildcard cli/*/*.mk)

$(BUILD)/bin/tierctl: $(BUILD)/obj/cli/main.o $(CLI_OBJECTS)
	$(call step,LINK)
	$(Q)$(LINK) -o $@ $^ $(CLI_LIBS)

SERVER_OBJECTS := $(call objects,$(filter-out server/main.c,$(call sources_under,server))) \
	$(POLICY_OBJECTS) $(PROTO_OBJECTS) $(COMMON_OBJECTS)
SERVER_LIBS := -lgrpc -lgpr -lprotobuf-c -lnuma -lsqlite3 -lZydis -linih -lm
PRODUCTS += $(BUILD)/bin/tierd

# Parts of the server with libraries of their own add to SERVER_LIBS.
include $(wildcard server/*/*.mk)

$(BUILD)/bin/tierd: $(BUILD)/obj/server/main.o $(SERVER_OBJECTS)
	$(call step,LINK)
	$(Q)$(LINK) -o $@ $^ $(SERVER_LIBS)

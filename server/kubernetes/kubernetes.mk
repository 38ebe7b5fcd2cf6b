NRI_GENERATED := $(BUILD)/gen/server/kubernetes/nri.pb-c
GENERATED += $(NRI_GENERATED).h
SERVER_OBJECTS += $(NRI_GENERATED).o

$(BUILD)/gen/server/%.pb-c.c $(BUILD)/gen/server/%.pb-c.h: server/%.proto | check-build-deps
	$(call step,PROTO)
	$(Q)protoc --c_out=$(BUILD)/gen $<

$(NRI_GENERATED).o: $(NRI_GENERATED).c $(NRI_GENERATED).h
	$(call step,CC)
	$(Q)$(COMPILE) -c -o $@ $<

PROTOS := $(sort $(shell find proto -name '*.proto'))
PROTO_SOURCES := $(patsubst proto/%.proto,$(BUILD)/gen/%.pb-c.c,$(PROTOS))
PROTO_OBJECTS := $(PROTO_SOURCES:.c=.o) $(call objects,$(wildcard proto/*.c))
GENERATED += $(PROTO_SOURCES:.c=.h)

$(BUILD)/gen/%.pb-c.c $(BUILD)/gen/%.pb-c.h: proto/%.proto | check-build-deps
	$(call step,PROTO)
	$(Q)protoc -Iproto --c_out=$(BUILD)/gen $<

$(PROTO_SOURCES:.c=.o): %.o: %.c $(PROTO_SOURCES:.c=.h)
	$(call step,CC)
	$(Q)$(COMPILE) -c -o $@ $<

.PHONY: check-build-deps
check-build-deps:
	@test -d $(BUILD)/gen || deploy/install-deps --check build

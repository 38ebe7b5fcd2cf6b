PROTOS := $(sort $(shell find proto -name '*.proto'))
PROTO_SOURCES := $(patsubst proto/%.proto,$(BUILD)/gen/%.pb-c.c,$(PROTOS))
PROTO_OBJECTS := $(PROTO_SOURCES:.c=.o)
GENERATED += $(PROTO_SOURCES:.c=.h)

$(BUILD)/gen/%.pb-c.c $(BUILD)/gen/%.pb-c.h: proto/%.proto
	@deploy/install-deps --check build
	$(call step,PROTO)
	$(Q)protoc-c -Iproto --c_out=$(BUILD)/gen $<

$(PROTO_OBJECTS): %.o: %.c $(PROTO_SOURCES:.c=.h)
	$(call step,CC)
	$(Q)$(COMPILE) -c -o $@ $<

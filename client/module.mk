CLIENT_OBJECTS := $(call objects,$(wildcard client/*.c)) $(PROTO_OBJECTS) $(COMMON_OBJECTS)
CLIENT_LIBS := -lprotobuf-c -lnghttp2 -lm
GENERATED += $(BUILD)/include/tier.h
PRODUCTS += $(BUILD)/lib/libtier.so $(BUILD)/lib/libtier.a

$(BUILD)/include/tier.h: client/tier.h
	$(call step,COPY)
	$(Q)cp $< $@

# Shims link the archive, with -Wl,--exclude-libs,ALL so that they export none of it.
$(BUILD)/lib/libtier.a: $(CLIENT_OBJECTS)
	$(call step,AR)
	$(Q)rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/lib/libtier.so.1: $(CLIENT_OBJECTS) client/libtier.sym
	$(call step,LINK)
	$(Q)$(LINK) -shared -Wl,-soname,$(@F),--version-script=client/libtier.sym -o $@ \
		$(CLIENT_OBJECTS) $(CLIENT_LIBS)

$(BUILD)/lib/%.so: $(BUILD)/lib/%.so.1
	$(Q)ln -sf $(<F) $@

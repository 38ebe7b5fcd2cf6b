SERVER_LIBS += -lsystemd -lmicrohttpd

# What reflection serves: every .proto file, as protoc describes it.
$(BUILD)/gen/descriptors.pb: $(PROTOS) | check-build-deps
	$(call step,PROTO)
	$(Q)protoc -Iproto --descriptor_set_out=$@ $(filter-out %/outline.proto,$(PROTOS))

$(BUILD)/obj/server/ops/reflection.o: $(BUILD)/gen/descriptors.pb
$(BUILD)/obj/server/ops/reflection.o: private PART_FLAGS := -Wa,-I$(BUILD)/gen

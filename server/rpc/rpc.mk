# gRPC's C headers have no version macro, and 1.67 dropped this function.
GRPC_LOG_FLAGS = $(shell $(CC) $(CPPFLAGS) -E -include grpc/support/log.h - </dev/null 2>/dev/null | \
	grep -q gpr_set_log_function && echo -DHAVE_GPR_SET_LOG_FUNCTION)

$(BUILD)/obj/server/rpc/grpc_log.o: private PART_FLAGS = $(GRPC_LOG_FLAGS)
$(BUILD)/tidy/server/rpc/grpc_log.ok: private TIDY_FLAGS += $(GRPC_LOG_FLAGS)

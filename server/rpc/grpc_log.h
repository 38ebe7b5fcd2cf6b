/* grpc_log.h - gRPC reports each bad client and may quote it, so it must not log freely. */
#pragma once

/* Before grpc_init(). */
void grpc_log_restrain(void);

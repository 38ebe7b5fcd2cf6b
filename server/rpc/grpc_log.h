/*
 * grpc_log.h - limiting gRPC's log. It reports each bad client and may quote it, so a client could
 * otherwise flood the log or forge lines in it.
 */
#pragma once

/* Before grpc_init(). */
void grpc_log_restrain(void);

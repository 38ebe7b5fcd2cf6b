/* tls.h - serving clients that are known by their certificates. */
#pragma once

#include <grpc/grpc_security.h>
/* Newer releases have moved the credentials there. */
#if __has_include(<grpc/credentials.h>)
#include <grpc/credentials.h>
#endif

#include "server/rpc/rpc.h"

/* Fills in the caller if the client's certificate entitles it to the method at `path`. */
typedef bool rpc_admission(const struct api *api, grpc_call *call, const char *path,
			   struct caller *caller, struct error *refusal);

/* The listener's socket. */
const char *rpc_path(const struct rpc_listener *listener);
/* Serves TLS on a private socket. */
bool rpc_serve_tls(struct rpc_listener *listener, const char *path,
		   grpc_server_credentials *credentials, rpc_admission *admit);

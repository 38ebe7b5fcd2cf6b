/* request.h - an assignment as a caller asks for it. A check that fails has ended the call. */
#pragma once

#include "proto/convert.h"
#include "server/api/change.h"

struct assignment_request {
	struct stored_assignment stored;
	struct condition condition;
};

/* Reads the fields that SetQosRequest and Assignment have in common, as they are in the latter. */
bool require_assignment(struct api *api, struct rpc_call *call,
			const Tierd__V1__Assignment *message, struct assignment_request *request);
/*
 * In its turn: the caller may change what the selector names, and the condition holds. Pins a pid
 * to its process.
 */
bool require_target(struct api *api, struct rpc_call *call, struct assignment_request *request,
		    enum edit_kind kind);
bool owner_parse(char owner[OWNER_SIZE], const char *text, struct error *error);

/*
 * gate.h - a relay between a user's socket and gRPC, which holds back a flood of calls.
 *
 * gRPC sets up every call that it can read, at about 10 KiB each, before any limit of ours applies.
 * The gate counts the calls that it passes on, and stops while too many have not yet come out of
 * gRPC. The rest of a flood then waits in the client's socket.
 */
#pragma once

#include "server/base/loop.h"

/* The gates of one account, which share an allowance of calls. */
struct gate_group;
struct gate;

/* NULL if out of descriptors. */
struct gate_group *gate_group_new(struct loop *loop);
void gate_group_free(struct gate_group *group);

/*
 * Takes over *socket and replaces it with the one that gRPC is to use; NULL if out of descriptors.
 * When either side is finished, the gate shuts the client's socket down.
 */
struct gate *gate_open(struct gate_group *group, int *socket);
/* Takes over both sockets, and only relays: it cannot see calls inside TLS. */
struct gate *gate_open_blind(struct gate_group *group, int client, int grpc);
void gate_call_arrived(struct gate *gate);
/* Its calls still count against the group until it is freed. */
void gate_close(struct gate *gate);
bool gate_is_closed(const struct gate *gate);
void gate_free(struct gate *gate);

/*
 * tier.h - libtier, the C client of tierd.
 *
 * The library starts no thread, installs no signal handler and prints nothing. A handle may be
 * used by one thread at a time. After fork() the child's handles drop the parent's connection
 * and make their own, so the server sees the child as itself.
 *
 * Structs that the caller fills begin with their own size, so that they can grow.
 */
#ifndef TIER_H
#define TIER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifndef TIER_API
#define TIER_API __attribute__((visibility("default")))
#endif

#define TIER_DEFAULT_SOCKET "/run/tierd/tierd.sock"

/* gRPC's status codes. */
enum tier_status {
	TIER_OK = 0,
	TIER_CANCELLED = 1,
	TIER_UNKNOWN = 2,
	TIER_INVALID_ARGUMENT = 3,
	TIER_DEADLINE_EXCEEDED = 4,
	TIER_NOT_FOUND = 5,
	TIER_ALREADY_EXISTS = 6,
	TIER_PERMISSION_DENIED = 7,
	TIER_RESOURCE_EXHAUSTED = 8,
	TIER_FAILED_PRECONDITION = 9,
	TIER_ABORTED = 10,
	TIER_OUT_OF_RANGE = 11,
	TIER_UNIMPLEMENTED = 12,
	TIER_INTERNAL = 13,
	TIER_UNAVAILABLE = 14,
	TIER_DATA_LOSS = 15,
	TIER_UNAUTHENTICATED = 16,
};

enum tier_kind {
	TIER_KIND_NONE = 0,
	TIER_KIND_FAST = 1,
	TIER_KIND_SLOW = 2,
	TIER_KIND_SWAP = 3,
	TIER_KIND_FILE = 4,
};

/* Requests */

struct tier_client;

/*
 * A NULL path means $TIERD_SOCKET, or else the default. Connects on first use, and again
 * whenever the connection was lost. Returns NULL only when out of memory.
 */
TIER_API struct tier_client *tier_open(const char *socket_path);
TIER_API void tier_close(struct tier_client *client);

/* The longest that a call may take; 10 seconds unless set. */
TIER_API void tier_set_timeout(struct tier_client *client, int timeout_ms);

/* Why the last call failed, as a sentence for people. */
TIER_API const char *tier_error(const struct tier_client *client);

/*
 * Selectors and limits are written as for tierctl: "pid=1234", and a NULL-terminated list such
 * as { "fast-max=2G", NULL }. The list may be NULL.
 */
TIER_API enum tier_status tier_set_qos(struct tier_client *client, const char *selector,
				       const char *class_name, const char *const *limits);
TIER_API enum tier_status tier_get_qos(struct tier_client *client, const char *selector,
				       char *class_name, size_t size);
TIER_API enum tier_status tier_clear_qos(struct tier_client *client, const char *selector);

/*
 * Any unary method, such as "/tierd.v1.Tiering/GetStatus", with serialised messages. The reply
 * belongs to the client and lasts until its next call.
 */
TIER_API enum tier_status tier_call(struct tier_client *client, const char *method,
				    const void *request, size_t request_size, const void **reply,
				    size_t *reply_size);

struct tier_message {
	const void *bytes;
	size_t size;
};

/* Likewise for a method that takes a stream, such as "/tierd.v1.Fleet/Apply". */
TIER_API enum tier_status tier_call_stream(struct tier_client *client, const char *method,
					   const struct tier_message *requests, size_t count,
					   const void **reply, size_t *reply_size);

/*
 * Start a server-streaming method, which lasts until the client's next call. tier_receive()
 * gives TIER_OK with a message, TIER_OK with NULL at the end of the stream, or
 * TIER_DEADLINE_EXCEEDED if nothing came in time or a signal arrived; the stream then goes on.
 */
TIER_API enum tier_status tier_subscribe(struct tier_client *client, const char *method,
					 const void *request, size_t request_size);
TIER_API enum tier_status tier_receive(struct tier_client *client, int timeout_ms,
				       const void **message, size_t *size);

/* Shims. See proto/tierd/v1/shim.proto for the meaning of each field. */

enum {
	TIER_TEMPERATURE_UNKNOWN = -1,
	TIER_TEMPERATURE_IDLE = 0,
	TIER_TEMPERATURE_HOT = 50,
	TIER_TEMPERATURE_MAX = 100,
};

struct tier_shim_options {
	size_t size;
	const char *socket_path; /* as for tier_open() */
	const char *runtime;
	const char *class_name;
	const char *policy;
	const uint32_t *slow_nodes;
	size_t nr_slow_nodes;
};

struct tier_range {
	uint64_t start, length;
	int temperature;
};

struct tier_heap {
	const char *name;
	uint64_t start, size_bytes, object_bytes, objects;
	double page_utilisation;
	enum tier_kind tier;
};

struct tier_object_type {
	const char *name;
	uint64_t objects, hot_bytes, cold_bytes, unknown_bytes;
};

/* The server keeps at most 16 heaps, 256 types and 8 warnings. */
struct tier_summary {
	size_t size;
	const struct tier_heap *heaps;
	size_t nr_heaps;
	const struct tier_object_type *types;
	size_t nr_types;
	const char *const *warnings;
	size_t nr_warnings;
	double page_utilisation;
	uint64_t pinned_bytes;
};

struct tier_placement {
	uint64_t start, length;
	enum tier_kind tier;
};

struct tier_decision {
	/* Changes with each registration. The server then knows nothing: report everything. */
	uint64_t session;
	const char *class_name;
	enum tier_kind cold_tier;
	uint32_t window_ms;
	double promotion_target;
	uint64_t fast_free_bytes, fast_bytes, slow_bytes, swap_bytes;
	const struct tier_placement *placements;
	size_t nr_placements;
	uint64_t rejected_ranges;
};

struct tier_shim;

/* Copies the options and does no I/O. Returns NULL only when out of memory. */
TIER_API struct tier_shim *tier_shim_open(const struct tier_shim_options *options);
TIER_API void tier_shim_close(struct tier_shim *shim);

/*
 * Do the shim's I/O for at most timeout_ms: register if need be (trying about once a second),
 * send what is queued, and receive. Returns the next decision as soon as there is one, valid
 * until the next poll, or else NULL. No other shim call ever waits.
 */
TIER_API const struct tier_decision *tier_shim_poll(struct tier_shim *shim, int timeout_ms);

/* TIER_OK while registered; otherwise why not, with tier_shim_error() as the sentence. */
TIER_API enum tier_status tier_shim_status(const struct tier_shim *shim);
TIER_API const char *tier_shim_error(const struct tier_shim *shim);

/*
 * Queue a report of any length; the summary may be NULL. Nothing is queued on TIER_UNAVAILABLE
 * (not registered) or TIER_RESOURCE_EXHAUSTED (the server has not yet taken earlier reports).
 */
TIER_API enum tier_status tier_shim_report(struct tier_shim *shim, const struct tier_range *ranges,
					   size_t nr_ranges, const struct tier_summary *summary);

#ifdef __cplusplus
}
#endif

#endif

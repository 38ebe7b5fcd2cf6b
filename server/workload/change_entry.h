/* change_entry.h - history entries of changes: by whom, and the values before and after. */
#pragma once

#include "common/arena.h"
#include "proto/convert.h"
#include "server/workload/workloads.h"

struct author {
	uid_t uid;
	bool admin;
	const char *subject; /* of its certificate; NULL or empty for a local caller */
};

/* Either `before` or `after` may be NULL, and so may the author if it was tierd itself. */
struct history_entry assignment_entry(struct workloads *workloads, const struct author *author,
				      enum origin origin, const struct stored_assignment *before,
				      const struct stored_assignment *after);
struct history_entry class_entry(const struct author *author, enum origin origin,
				 const struct qos_class *before, const struct qos_class *after);
struct history_entry pause_entry(const struct author *author, const struct pause *before,
				 const struct pause *after);
struct history_entry reload_entry(const struct author *author, const char *path);
/* Its process has ended, or has become another user's. */
struct history_entry expiry_entry(const struct stored_assignment *stored);

/* The messages point into what they describe. Each gives NULL for NULL. */
Tierd__V1__Assignment *
assignment_message(struct arena *arena, const struct stored_assignment *stored, enum origin origin);
Tierd__V1__QosClass *class_message(struct arena *arena, const struct qos_class *class,
				   enum origin origin);
Tierd__V1__Pause *pause_message(struct arena *arena, const struct pause *pause);

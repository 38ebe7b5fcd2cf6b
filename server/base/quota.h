/*
 * quota.h - fair sharing of a resource among users. For the loop's thread.
 *
 * A user may hold as much as then remains free. One user alone can have half, each of two a third,
 * and something is always left for the next. So no table of limits for each user is needed.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "common/vec.h"

struct holding {
	uid_t uid;
	uint64_t amount;
};

/* Set the capacity, and zero the rest. */
struct quota {
	uint64_t capacity, used;
	VEC(struct holding) holdings; /* by rising uid; none is empty */
};

/* How much more this user may take. */
uint64_t quota_room(const struct quota *quota, uid_t uid);
/* For a quota that can be overdrawn: whether this user has used an equal share of it. */
bool quota_is_spent(const struct quota *quota, uid_t uid);
/* Whether or not there is room. A negative amount gives back. */
void quota_add(struct quota *quota, uid_t uid, int64_t amount);
/*
 * For a quota that is spent rather than held: credit each user an equal share. Overdrafts carry
 * over.
 */
void quota_renew(struct quota *quota);

/* What one object holds of a quota. All zero is nothing. */
struct charge {
	uid_t uid;
	uint64_t amount;
};

/* Set what the object holds, and on which user's account, in place of what it held before. */
void charge_set(struct charge *charge, struct quota *quota, uid_t uid, uint64_t amount);

/* The server's. docs/security.md gives the sizes. */
struct quotas {
	struct quota descriptors; /* of managed processes and of users' connections */
	struct quota rings;	  /* for sampling: each is a descriptor and locked memory */
	struct quota heap;	  /* bytes of heat maps and lists of mappings */
	struct quota report_ns;	  /* time spent on shims' reports; renewed each round */
};

void quotas_init(struct quotas *quotas, uint64_t max_descriptors, uint64_t host_bytes);
void quotas_free(struct quotas *quotas);

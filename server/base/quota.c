#include "server/base/quota.h"

static size_t position_of(const struct quota *quota, uid_t uid)
{
	return vec_position(holding, &quota->holdings, holding->uid < uid);
}

static bool is_at(const struct quota *quota, size_t position, uid_t uid)
{
	return position < quota->holdings.count && quota->holdings.items[position].uid == uid;
}

uint64_t quota_room(const struct quota *quota, uid_t uid)
{
	size_t position = position_of(quota, uid);
	uint64_t held = is_at(quota, position, uid) ? quota->holdings.items[position].amount : 0;

	/* The largest x for which held + x <= capacity - used - x. */
	return subtract_or_zero(quota->capacity, quota->used + held) / 2;
}

static uint64_t equal_part(const struct quota *quota)
{
	return quota->capacity / (quota->holdings.count + 1);
}

bool quota_is_spent(const struct quota *quota, uid_t uid)
{
	size_t position = position_of(quota, uid);

	return is_at(quota, position, uid) &&
	       quota->holdings.items[position].amount >= equal_part(quota);
}

void quota_add(struct quota *quota, uid_t uid, int64_t amount)
{
	size_t position = position_of(quota, uid);

	if (!amount)
		return;
	if (!is_at(quota, position, uid))
		vec_insert(&quota->holdings, position, (struct holding){ .uid = uid });
	quota->used += amount;
	quota->holdings.items[position].amount += amount;
	if (!quota->holdings.items[position].amount)
		vec_remove(&quota->holdings, position);
}

void quota_renew(struct quota *quota)
{
	uint64_t part = equal_part(quota);

	for (size_t i = quota->holdings.count; i--;)
		quota_add(quota, quota->holdings.items[i].uid,
			  -(int64_t)MIN(quota->holdings.items[i].amount, part));
}

static void quota_clear(struct quota *quota)
{
	quota->used = 0;
	vec_free(&quota->holdings);
}

void charge_set(struct charge *charge, struct quota *quota, uid_t uid, uint64_t amount)
{
	if (charge->uid == uid && charge->amount == amount)
		return;
	quota_add(quota, charge->uid, -(int64_t)charge->amount);
	quota_add(quota, uid, (int64_t)amount);
	*charge = (struct charge){ uid, amount };
}

/*
 * A sixteenth of the descriptors is in no quota: it is for administrators' connections and the
 * server's own work. Each descriptor and ring takes some memory, so the host's size bounds them
 * too. Larger shares serve more processes, and let a user make the server grow further.
 */
void quotas_init(struct quotas *quotas, uint64_t max_descriptors, uint64_t host_bytes)
{
	*quotas = (struct quotas){
		.descriptors.capacity =
			MIN(max_descriptors / 4 * 3, MAX(host_bytes / (MIB / 2), 16384)),
		.rings.capacity = MIN(max_descriptors / 16 * 3, MAX(host_bytes / (4 * MIB), 1024)),
		.heap.capacity = MAX(host_bytes / 50, 64 * MIB),
		.report_ns.capacity = INT32_MAX, /* until the first round */
	};
}

void quotas_free(struct quotas *quotas)
{
	quota_clear(&quotas->descriptors);
	quota_clear(&quotas->rings);
	quota_clear(&quotas->heap);
	quota_clear(&quotas->report_ns);
}

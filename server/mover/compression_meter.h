/*
 * compression_meter.h - measuring how well one service's pages compress.
 *
 * zram and zswap count only for the whole host. So the first page-outs of each order hold a lock
 * exclusively, while other orders, which hold it shared, wait. The growth of the host's counters is
 * then put down to that service, if it matches the number of pages that went out.
 */
#pragma once

#include "server/workload/order.h"
#include "server/workload/service.h"

enum meter_mode {
	METER_OFF,	   /* nothing is compressed, or the order cannot wait */
	METER_SHARED_LOCK, /* not measuring, but keeping out of others' measurements */
	METER_EXCLUSIVE_LOCK,
	METER_UNLOCKED, /* measuring without the lock, after a timeout */
};

/* The state of one order. */
struct compression_meter {
	enum meter_mode mode; /* of the next page-out, or of the current one */
	uint64_t asked_pages;
	struct compression found; /* in the measurements that nothing disturbed */
	struct swap_state before;
};

struct compression_meter compression_meter_for(const struct swap_state *swap,
					       const struct order *order);

static inline bool compression_meter_is_on(const struct compression_meter *meter)
{
	return meter->mode >= METER_EXCLUSIVE_LOCK;
}

/*
 * Call these around each page-out, on the job's thread. A process can delay its own page-out while
 * that holds the lock, so an order waits out the timeout at most once.
 */
void compression_meter_begin(struct compression_meter *meter, struct roots roots,
			     uint64_t asked_pages);
void compression_meter_end(struct compression_meter *meter, struct roots roots,
			   uint64_t swapped_pages);

/* On the loop, once the order has ended. */
void compression_meter_record(const struct compression_meter *meter, struct service *service,
			      struct move_log *log);

/*
 * span.h - runs of units cut into equal slots, and the registry of guides.
 *
 * A span's header lies outside the heaps, so a page holds nothing but objects. The header has an
 * entry for each slot, which is the address of the guide that owns it. These entries are called
 * the registry. Through them the collector finds all guides, however they are scattered.
 *
 * Any thread may make a span, but only the collector takes one away. A header is then reused for
 * the same class, or freed after a grace period, so inside a scope any address can be looked up.
 */
#pragma once

#include "shim/c/classes.h"
#include "shim/c/space.h"

/* What an entry of span.owners holds when it is not the address of a guide. */
enum {
	SLOT_FREE,
	SLOT_SPARE,  /* taken but without an object: cached, freed lately, or a move's target */
	SLOT_HELD,   /* freed, but a long scope may still be using it (hold.h) */
	SLOT_LOOSE,  /* an object without a guide */
	SLOT_PINNED, /* an object that may not move; the number of a pin site is added (pins.h) */
	SLOT_LAST_PINNED = 4095,
};

/* Added to the address of a record of the two guides that share an object (owners.h). */
#define SLOT_PAIRED 1

enum backing {
	BACKING_ANONYMOUS,
	BACKING_FILE,
	BACKING_INHERITED, /* the file of the process that forked us, which we must not write */
};

struct span {
	/* Constant while the span exists. */
	char *base;
	size_t slot_size;
	uint64_t reciprocal; /* 2^40 / slot_size, rounded up; 0 if there is one slot */
	uint16_t size_class, nr_slots;
	uint8_t heap;

	/* Written under the class's lock. */
	bool listed;
	bool draining; /* to be emptied, so nothing is allocated here */
	uint16_t nr_free;
	uint16_t cursor; /* where the search for a free slot goes on */
	struct span *next, *previous;

	/* The collector's. */
	uint8_t backing;
	bool is_aged;		  /* an aging pass has set the flags below */
	bool used;		  /* some object was used in the last window */
	bool untracked;		  /* some object has no guide, so its use is unknown */
	bool rewrite;		  /* in COLD: was there before this window, so may be rewritten */
	bool has_hot, has_cold;	  /* objects that belong in that heap instead */
	uint16_t nr_free_trimmed; /* nr_free when free pages were last returned */
	uint32_t first_fork, last_fork; /* the children that can see its part of the file */

	uint32_t read_ahead_in; /* the last scan that asked for its pages; any thread's */

	uintptr_t owners[]; /* the registry, followed by a byte for each slot (hold.h) */
};

static inline bool is_guide(uintptr_t owner)
{
	return owner > SLOT_LAST_PINNED && !(owner & SLOT_PAIRED);
}

static inline bool is_pair(uintptr_t owner)
{
	return owner > SLOT_LAST_PINNED && owner & SLOT_PAIRED;
}

static inline bool is_pinned(uintptr_t owner)
{
	return owner >= SLOT_PINNED && owner <= SLOT_LAST_PINNED;
}

static inline uint8_t *span_holds(struct span *span)
{
	return (uint8_t *)(span->owners + span->nr_slots);
}

static inline size_t span_size(const struct span *span)
{
	return roundup(span->nr_slots * span->slot_size, UNIT_SIZE);
}

static inline char *span_slot(const struct span *span, size_t index)
{
	return span->base + index * span->slot_size;
}

static inline struct span *span_at(const void *address)
{
	return space_contains(address) ? load_acquire(space_map_entry(address)) : NULL;
}

struct slot {
	struct span *span; /* NULL if the address lies in no slot */
	uintptr_t *owner;
	char *start;
};

/* A guide may name any byte of its object. */
static inline bool word_names_slot(uint64_t word, const char *start, size_t size)
{
	return word & WORD_GUIDE && (uintptr_t)word_address(word) - (uintptr_t)start < size;
}

/* Divides by multiplying, as this is on the path of every allocation and store. */
static inline size_t slot_index(const struct span *span, const char *base, const void *address)
{
	return ((uintptr_t)address - (uintptr_t)base) * span->reciprocal >> 40;
}

static inline struct slot slot_in(struct span *span, size_t index)
{
	return (struct slot){ span, &span->owners[index], span_slot(span, index) };
}

/* The slot that holds an address, which may be any value at all. */
static inline struct slot slot_at(const void *address)
{
	struct span *span = span_at(address);

	if (!span)
		return (struct slot){ 0 };

	char *base = load_relaxed(&span->base);
	size_t index = slot_index(span, base, address);

	if (index >= span->nr_slots)
		return (struct slot){ 0 };
	return (struct slot){ span, &span->owners[index], base + index * span->slot_size };
}

/* The same without checks, for the start of a slot that is not free. */
static inline struct slot known_slot(char *start)
{
	struct span *span = load_acquire(space_map_entry(start));

	return (struct slot){ span, &span->owners[slot_index(span, span->base, start)], start };
}

/* Make up to count slots of NEW or HOT spare. Returns how many; 0 if there is no memory. */
size_t slots_take(enum tobj_heap heap, unsigned size_class, char **slots, size_t count);
void slots_give(char *const *slots, size_t count);

/* The rest is for the collector. */

/* A span that slots_take() does not use; NULL if there is no memory. */
struct span *span_create(enum tobj_heap heap, unsigned size_class);

/* Make the slot at the cursor spare. Returns NULL when the cursor has reached the end. */
char *span_append(struct span *span);

void span_set_draining(struct span *span, bool draining);

/* Drain the span if all its slots are free, and say whether they are. */
bool span_claim_if_empty(struct span *span);

/* Forget a claimed span. Its units are still the caller's. */
void span_destroy(struct span *span);

/* The first span of the heap at or above an address; NULL starts at the bottom. */
struct span *span_next(enum tobj_heap heap, const char *from);

#define span_each(span, heap)                                   \
	for (struct span *span = span_next(heap, NULL); (span); \
	     (span) = span_next(heap, load_relaxed(&(span)->base) + span_size(span)))

/* Whether any span has become empty since the last call. */
bool spans_were_emptied(void);

/* Free the headers that nobody has reused since the last call, if no scope can still see them. */
void spans_free_headers(void);

size_t spans_metadata_bytes(void);

/* For fork(). */
void spans_lock_all(void);
void spans_unlock_all(void);

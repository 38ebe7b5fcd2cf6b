#include "server/analysis/scan/footprint.h"

/* Bounds the server's memory for one service. Further shared mappings count as unknown. */
enum {
	MAX_SUMS = 4096
};

/* What all the users of one shared mapping have said. */
struct shared_sum {
	struct mapping_key key; /* first, so that a sum can be compared with a key */
	enum memory_kind kind;
	uint64_t pss, exclusive, max_shared;
	uint64_t referenced, max_referenced;
	/* The union of the users whose pages were looked up, and the accesses of the others. */
	uint64_t presence[PRESENCE_WORDS];
	uint64_t referenced_by_others;
};

static int compare_keys(const struct mapping_key *a, const struct mapping_key *b)
{
	return memcmp(a, b, sizeof(*a));
}

/* NULL if there is no room for another. */
static struct shared_sum *sum_for(struct footprint_sum *total, const struct shared_use *use)
{
	size_t at = vec_position(sum, &total->sums, compare_keys(&(*sum)->key, &use->key) < 0);

	if (at < total->sums.count && !compare_keys(&total->sums.items[at]->key, &use->key))
		return total->sums.items[at];
	if (total->sums.count == MAX_SUMS)
		return NULL;

	struct shared_sum *sum = xnew(struct shared_sum);

	sum->key = use->key;
	sum->kind = use->kind;
	vec_insert(&total->sums, at, sum);
	return sum;
}

static void add_use(struct footprint_sum *total, const struct shared_use *use)
{
	struct shared_sum *sum = sum_for(total, use);

	total->footprint.kinds[use->kind].total += use->pss;
	if (!sum)
		return;
	sum->pss += use->pss;
	sum->exclusive += use->exclusive;
	sum->max_shared = MAX(sum->max_shared, use->shared);
	sum->referenced += use->referenced;
	sum->max_referenced = MAX(sum->max_referenced, use->referenced);
	if (!use->has_presence) {
		sum->referenced_by_others += use->referenced;
		return;
	}
	for (size_t i = 0; i < PRESENCE_WORDS; i++)
		sum->presence[i] |= use->presence[i];
}

void footprint_add(struct footprint_sum *total, const struct footprint *own,
		   const shared_use_list *uses)
{
	struct footprint *all = &total->footprint;

	for (enum memory_kind kind = 0; kind < MEMORY_KINDS; kind++) {
		all->kinds[kind].total += own->kinds[kind].total;
		all->kinds[kind].cold += own->kinds[kind].cold;
		all->kinds[kind].used += own->kinds[kind].used;
		all->kinds[kind].cold_exclusive += own->kinds[kind].cold_exclusive;
	}
	all->locked += own->locked;
	all->hugetlb = MAX(all->hugetlb, own->hugetlb);
	all->sampled += own->sampled;
	all->compressed += own->compressed;
	vec_each(use, uses)
		add_use(total, use);
}

/*
 * The users' counts added up are one bound, but a poor one when many use the same pages. A process
 * can only have used pages that are in its page tables, so the union of those is another.
 */
static uint64_t used_at_most(const struct shared_sum *sum)
{
	uint64_t present = 0;

	for (size_t i = 0; i < PRESENCE_WORDS; i++)
		present += __builtin_popcountll(sum->presence[i]);

	uint64_t by_presence =
		present * presence_stride(&sum->key) * PAGE_BYTES + sum->referenced_by_others;

	return CLAMP(by_presence, sum->max_referenced, sum->referenced);
}

/*
 * If only the service maps the shared pages, its users' proportional shares add up to all of them.
 * What is missing belongs to outsiders, whose accesses were not seen. The service's own share of
 * those pages is taken to be no larger than theirs.
 */
static uint64_t shared_with_outsiders(const struct shared_sum *sum)
{
	return subtract_or_zero(sum->max_shared, subtract_or_zero(sum->pss, sum->exclusive));
}

static void settle(struct coldness *kind, const struct shared_sum *sum)
{
	uint64_t maybe_used = used_at_most(sum);
	uint64_t cold = subtract_or_zero(sum->pss, maybe_used + shared_with_outsiders(sum));
	uint64_t cold_exclusive = MIN(subtract_or_zero(sum->exclusive, maybe_used), sum->pss);

	cold = MAX(cold, cold_exclusive);
	kind->cold += cold;
	kind->cold_exclusive += cold_exclusive;
	kind->used += MIN(sum->max_referenced, sum->pss - cold);
}

void footprint_finish(struct footprint_sum *total)
{
	vec_each(sum, &total->sums) {
		settle(&total->footprint.kinds[(*sum)->kind], *sum);
		free(*sum);
	}
	vec_free(&total->sums);
}

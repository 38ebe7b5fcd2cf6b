#include "server/host/topology.h"

#include <inttypes.h>

#include "common/text.h"
#include "server/base/files.h"

#define NODES "devices/system/node"
#define TIERS "devices/virtual/memory_tiering"

/* A node without CPUs is as good as DRAM if its latency is within this factor. */
#define DRAM_LIKE 1.2
/*
 * Moves into a node stop this far above its floor. The gap absorbs the start of an allocation,
 * until pages can be moved out. More absorbs a faster one, and leaves more memory unused.
 */
#define HEADROOM_SHARE 0.03
/*
 * Up to this much idle page cache is not counted as free. More is safer where cache that looks idle
 * is in use, and leaves more of a node to it.
 */
#define KEPT_CACHE_BYTES (32 * MIB)

static bool read_nodes(struct node_set *set, int sys, const char *name)
{
	autofree char *text = read_text(sys, NODES "/%s", name);

	return node_set_parse(set, text ?: "") && text;
}

static void read_distances(struct topology *topology, struct node *node, int sys)
{
	autofree char *text = read_text(sys, NODES "/node%d/distance", node->id);
	char *at = text ?: "";

	for (int i = 0; i < topology->count; i++) {
		unsigned long distance = strtoul(at, &at, 10);

		node->distance[i] = MIN(distance, UINT8_MAX);
	}
}

static void read_latency(struct node *node, int sys)
{
	uint64_t latency = 0;

	/* access1 counts only CPUs as initiators; older kernels have just access0. */
	if (read_u64(&latency, sys, NODES "/node%d/access1/initiators/read_latency", node->id))
		read_u64(&latency, sys, NODES "/node%d/access0/initiators/read_latency", node->id);
	node->latency_ns = latency;
}

static void read_kernel_tiers(struct topology *topology, int sys)
{
	autoclosedir DIR *tiers = list_directory(sys, TIERS);

	for (uint64_t tier; next_numbered(tiers, "memory_tier", &tier);) {
		autofree char *nodes =
			read_text(sys, TIERS "/memory_tier%" PRIu64 "/nodelist", tier);

		topology_each(node, topology)
			if (nodes && list_has(nodes, node->id))
				node->kernel_tier = tier;
	}
}

/* Pages below a zone's high watermark, or kept back for allocations that need that zone. */
void topology_read_reserves(struct topology *topology, int proc)
{
	autofree char *text = read_text(proc, "zoneinfo");
	uint64_t high = 0, managed = 0;
	int position = NO_NODE;

	topology_each(node, topology)
		node->reserved_bytes = 0;
	each_line(line, text) {
		const char *value;

		line += strspn(line, " ");
		if ((value = text_after(line, "Node "))) {
			position = topology_find(topology, atoi(value));
		} else if ((value = text_after(line, "high "))) {
			high = strtoull(value, NULL, 10);
		} else if ((value = text_after(line, "managed "))) {
			managed = strtoull(value, NULL, 10);
		} else if (text_after(line, "protection:") && position != NO_NODE) {
			uint64_t protection = 0;

			for (char *at = line; (at = strpbrk(at, "(,")); at++)
				protection = MAX(protection, strtoull(at + 1, NULL, 10));
			topology->nodes[position].reserved_bytes +=
				MIN(high + protection, managed) * PAGE_BYTES;
		}
	}
}

/*
 * Clean, unmapped, inactive page cache, which the kernel would drop first and could drop at once.
 */
static uint64_t idle_cache_kib(const char *meminfo)
{
	uint64_t inactive = field_number(meminfo, "Inactive(file):");
	uint64_t mapped =
		subtract_or_zero(field_number(meminfo, "Mapped:"), field_number(meminfo, "Shmem:"));
	uint64_t unmapped =
		subtract_or_zero(inactive + field_number(meminfo, "Active(file):"), mapped);

	return subtract_or_zero(MIN(inactive, unmapped),
				field_number(meminfo, "Dirty:") +
					field_number(meminfo, "Writeback:"));
}

static void read_memory(struct node *node, struct roots roots)
{
	autofree char *text = read_text(roots.sys, NODES "/node%d/meminfo", node->id);

	if (!text && !node->id)
		text = read_text(roots.proc, "meminfo");
	node->total_bytes = field_number(text, "MemTotal:") * KIB;
	/* Page cache fills whatever is left, so free memory alone is nearly always low. */
	node->idle_cache_bytes = idle_cache_kib(text) * KIB;
	node->free_bytes = field_number(text, "MemFree:") * KIB + node->idle_cache_bytes;
}

/*
 * A node without CPUs is slow, unless the kernel's tiers or the firmware's latency say otherwise.
 */
static bool looks_slow(const struct topology *topology, const struct node *node)
{
	int dram_tier = -1;
	unsigned dram_latency = 0;

	if (node->has_cpus)
		return false;
	topology_each(other, topology) {
		if (other->has_cpus && other->total_bytes) {
			dram_tier = MAX(dram_tier, other->kernel_tier);
			dram_latency = MAX(dram_latency, other->latency_ns);
		}
	}
	if (dram_tier >= 0 && node->kernel_tier >= 0 && node->kernel_tier != dram_tier)
		return node->kernel_tier > dram_tier;
	/*
	 * The kernel puts CXL memory that the firmware has set up into DRAM's tier, so go by
	 * latency.
	 */
	return !node->latency_ns || !dram_latency || node->latency_ns > DRAM_LIKE * dram_latency;
}

static enum place classify(const struct topology *topology, const struct node *node,
			   const struct tier_settings *settings)
{
	if (!node->total_bytes)
		return PLACE_NONE;
	if (node_set_has(&settings->slow_nodes.nodes, node->id))
		return PLACE_SLOW;
	if (node_set_has(&settings->fast_nodes.nodes, node->id))
		return PLACE_FAST;
	if (looks_slow(topology, node))
		return settings->slow_nodes.given ? PLACE_NONE : PLACE_SLOW;
	return settings->fast_nodes.given ? PLACE_NONE : PLACE_FAST;
}

static float tier_latency(const struct topology *topology, enum place place)
{
	double weighted = 0, bytes = 0;

	topology_each(node, topology) {
		unsigned latency_ns = node->measured_ns ?: node->latency_ns;

		if (node->place == place && latency_ns) {
			weighted += (double)latency_ns * node->total_bytes;
			bytes += node->total_bytes;
		}
	}
	return bytes > 0 ? weighted / bytes : 0;
}

static struct costs find_costs(const struct topology *topology,
			       const struct tier_settings *settings)
{
	struct costs costs = DEFAULT_COSTS;
	float usual_ratio = costs.slow_ns / costs.fast_ns,
	      fast_ns = tier_latency(topology, PLACE_FAST);

	if (settings->fast_latency_s > 0)
		costs.fast_ns = settings->fast_latency_s * 1e9;
	else if (fast_ns > 0)
		costs.fast_ns = fast_ns;
	costs.slow_ns = settings->slow_latency_s > 0 ? settings->slow_latency_s * 1e9
						     : tier_latency(topology, PLACE_SLOW);
	if (costs.slow_ns <= costs.fast_ns)
		costs.slow_ns = costs.fast_ns * usual_ratio;
	costs.move_ns = settings->move_cost_s * 1e9;
	costs.horizon_s = settings->horizon_s;
	return costs;
}

static void check_choices(struct topology *topology, const struct tier_settings *settings)
{
	for (unsigned id = 0; id < NODE_IDS; id++)
		if (!node_set_has(&topology->with_memory, id) &&
		    (node_set_has(&settings->fast_nodes.nodes, id) ||
		     node_set_has(&settings->slow_nodes.nodes, id)))
			snprintf(topology->warning, sizeof(topology->warning),
				 "the configuration names node %u, which has no memory online", id);
	if (!topology_has(topology, PLACE_FAST, NULL))
		text_copy(topology->warning,
			  "no node is in the fast tier; check [tiers] in the configuration");
}

void topology_discover(struct topology *topology, struct roots roots,
		       const struct tier_settings *settings)
{
	struct node_set online, with_cpus;

	*topology = (struct topology){ .free_floor = settings->free_floor };
	/* A kernel without NUMA has one node and no files about it. */
	if (!read_nodes(&online, roots.sys, "online"))
		node_set_add(&online, 0);
	if (!read_nodes(&with_cpus, roots.sys, "has_cpu"))
		with_cpus = online;
	if (!read_nodes(&topology->with_memory, roots.sys, "has_memory"))
		topology->with_memory = online;
	for (int id = 0; id < NODE_IDS && topology->count < MAX_NODES; id++)
		if (node_set_has(&online, id))
			topology->nodes[topology->count++] =
				(struct node){ .id = id,
					       .has_cpus = node_set_has(&with_cpus, id),
					       .kernel_tier = -1 };
	topology_each(node, topology) {
		read_distances(topology, node, roots.sys);
		read_latency(node, roots.sys);
		read_memory(node, roots);
	}
	read_kernel_tiers(topology, roots.sys);
	topology_read_reserves(topology, roots.proc);
	topology_each(node, topology)
		node->place = classify(topology, node, settings);
	topology->keeps_headroom = topology_has(topology, PLACE_SLOW, NULL);
	topology->costs = find_costs(topology, settings);
	topology->resting_slow_ns = topology->costs.slow_ns;
	check_choices(topology, settings);
}

void topology_calibrate(struct topology *topology, const struct node_latency *measured,
			size_t count, const struct tier_settings *settings)
{
	topology_each(node, topology) {
		node->measured_ns = 0;
		for (size_t i = 0; i < count; i++)
			if (measured[i].id == node->id)
				node->measured_ns = measured[i].latency_ns;
	}
	topology->costs = find_costs(topology, settings);
	topology->resting_slow_ns = topology->costs.slow_ns;
}

bool topology_refresh(struct topology *topology, struct roots roots)
{
	struct node_set with_memory;
	bool same = !read_nodes(&with_memory, roots.sys, "has_memory") ||
		    !memcmp(&with_memory, &topology->with_memory, sizeof(with_memory));

	topology_each(node, topology) {
		uint64_t total_bytes = node->total_bytes;

		read_memory(node, roots);
		same = same && total_bytes == node->total_bytes;
	}
	return same;
}

int topology_find(const struct topology *topology, int id)
{
	topology_each(node, topology)
		if (node->id == id)
			return node - topology->nodes;
	return NO_NODE;
}

int topology_node_of_cpu(const struct topology *topology, struct roots roots, unsigned cpu)
{
	autoclosedir DIR *links = list_directory(roots.sys, "devices/system/cpu/cpu%u", cpu);
	uint64_t id;

	return next_numbered(links, "node", &id) ? topology_find(topology, id) : NO_NODE;
}

static int64_t above_floor(const struct topology *topology, const struct node *node)
{
	/*
	 * The last of the page cache refaults as fast as it is dropped, so it is not really free.
	 */
	uint64_t floor = node->reserved_bytes + MIN(node->idle_cache_bytes / 2, KEPT_CACHE_BYTES);

	if (node->place == PLACE_FAST)
		floor +=
			topology->free_floor.bytes + topology->free_floor.share * node->total_bytes;
	return ((int64_t)node->free_bytes - (int64_t)floor) / PAGE_BYTES;
}

int64_t node_margin(const struct topology *topology, const struct node *node)
{
	return above_floor(topology, node) - (int64_t)(node->expected_bytes / PAGE_BYTES);
}

int64_t node_room(const struct topology *topology, const struct node *node)
{
	uint64_t headroom = CLAMP(HEADROOM_SHARE * node->total_bytes, 16 * MIB, 1024 * MIB);
	int64_t room = above_floor(topology, node) -
		       (topology->keeps_headroom ? (int64_t)(headroom / PAGE_BYTES) : 0);

	return room < 0 ? room : (int64_t)subtract_or_zero(room, node->expected_bytes / PAGE_BYTES);
}

static bool is_candidate(const struct node *node, enum place place, const struct node_set *allowed)
{
	return node->place == place && (!allowed || node_set_has(allowed, node->id));
}

int topology_nearest(const struct topology *topology, int from, enum place place,
		     const struct node_set *allowed, uint64_t pages)
{
	const uint8_t *distance = topology->nodes[MAX(from, 0)].distance;
	int best = NO_NODE;

	for (int i = 0; i < topology->count; i++) {
		const struct node *node = &topology->nodes[i];

		if (!is_candidate(node, place, allowed) ||
		    node_room(topology, node) < (int64_t)pages)
			continue;
		if (best == NO_NODE || distance[i] < distance[best] ||
		    (distance[i] == distance[best] &&
		     node->free_bytes > topology->nodes[best].free_bytes))
			best = i;
	}
	return best;
}

int topology_roomiest(const struct topology *topology, enum place place)
{
	const struct node *best = NULL;

	topology_each(node, topology)
		if (node->place == place && (!best || node->free_bytes > best->free_bytes))
			best = node;
	return best ? best->id : -1;
}

bool topology_has(const struct topology *topology, enum place place, const struct node_set *allowed)
{
	topology_each(node, topology)
		if (is_candidate(node, place, allowed))
			return true;
	return false;
}

uint64_t topology_total_bytes(const struct topology *topology, enum place place)
{
	uint64_t bytes = 0;

	topology_each(node, topology)
		bytes += node->place == place ? node->total_bytes : 0;
	return bytes;
}

int64_t topology_room(const struct topology *topology, enum place place)
{
	int64_t room = 0;

	topology_each(node, topology)
		room += node->place == place ? node_room(topology, node) : 0;
	return room;
}

int64_t topology_margin(const struct topology *topology, enum place place)
{
	int64_t margin = 0;

	topology_each(node, topology)
		margin += node->place == place ? MAX(node_margin(topology, node), 0) : 0;
	return margin;
}

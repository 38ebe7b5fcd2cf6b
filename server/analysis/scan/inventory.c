#include "server/analysis/scan/inventory.h"

#include <sys/stat.h>

#include "common/text.h"
#include "server/analysis/scan/grouping.h"

typedef VEC(const struct listed_process *) process_index;

struct builder {
	struct roots roots;
	const struct topology *topology;
	process_index by_cgroup; /* all the host's processes */
};

static const struct listed_process *indexed(const void *item)
{
	return *(const struct listed_process *const *)item;
}

static int by_cgroup(const void *left, const void *right)
{
	return strcmp(indexed(left)->cgroup, indexed(right)->cgroup);
}

static int by_service(const void *left, const void *right)
{
	int order = selectors_compare(indexed(left)->service, indexed(right)->service);

	return order ? order : COMPARE(indexed(left)->pid, indexed(right)->pid);
}

static void add_charge(struct scanned_service *service, int sys, const char *cgroup)
{
	autofree char *path = xasprintf(CGROUP_ROOT "%s", cgroup);
	struct stat status;

	if (!fstatat(sys, path, &status, 0))
		vec_push(&service->charges, status.st_ino);
}

/* Whether the processes in and below its cgroup are exactly the service's. Notes their cgroups. */
static bool fills_cgroup(struct scanned_service *service, const struct builder *builder)
{
	const process_index *all = &builder->by_cgroup;
	size_t at = vec_position(item, all, strcmp((*item)->cgroup, service->cgroup) < 0);
	const char *last = service->cgroup;
	size_t inside = 0;

	add_charge(service, builder->roots.sys, last);
	for (; at < all->count && text_after(all->items[at]->cgroup, service->cgroup); at++) {
		const struct listed_process *process = all->items[at];
		char next = process->cgroup[strlen(service->cgroup)];

		/* Only its name starts in the same way. */
		if (next && next != '/')
			continue;
		if (!process->service || !selectors_equal(process->service, &service->selector))
			return false;
		if (strcmp(process->cgroup, last))
			add_charge(service, builder->roots.sys, process->cgroup);
		last = process->cgroup;
		inside++;
	}
	return inside == service->processes.count;
}

static bool read_totals(struct cgroup_totals *totals, const struct builder *builder,
			const char *cgroup)
{
	autofree char *stat = read_text(builder->roots.sys, CGROUP_ROOT "%s/memory.stat", cgroup);
	uint64_t shmem = field_number(stat, "shmem ");
	struct cgroup_usage usage = { 0 };

	if (!stat)
		return false;
	if (topology_has(builder->topology, PLACE_SLOW, NULL))
		cgroup_add_usage(&usage, builder->roots.sys, cgroup, builder->topology);
	*totals = (struct cgroup_totals){
		.kinds[MEMORY_PRIVATE] = field_number(stat, "anon "),
		.kinds[MEMORY_SHARED] = shmem,
		.kinds[MEMORY_CACHE] = subtract_or_zero(field_number(stat, "file "), shmem),
		.mapped = field_number(stat, "file_mapped "),
		.slow = usage.pages[PLACE_SLOW] * PAGE_BYTES,
		.faults = field_number(stat, "pgfault "),
		.pages_scanned = field_number(stat, "pgscan ") + field_number(stat, "pgrefill "),
	};
	return true;
}

static void inspect_cgroup(struct scanned_service *service, const struct builder *builder,
			   const struct listed_process *largest)
{
	int sys = builder->roots.sys;

	/* Kubernetes limits swap on a container's cgroup, which lies below the pod's. */
	service->allowance = cgroup_allowance(sys, largest->cgroup);
	if (!strcmp(service->cgroup, "/") || !fills_cgroup(service, builder) ||
	    !read_totals(&service->totals, builder, service->cgroup))
		return;

	uint64_t charged = service->totals.kinds[MEMORY_PRIVATE];

	/* Memory stays charged where it was allocated, also if its process is then moved. */
	service->owns_cgroup = largest->anonymous_bytes <= 2 * charged + (charged ? MIB : 0);
	service->can_reclaim = service->owns_cgroup && !cgroup_check_reclaim(sys, service->cgroup);
}

static char *find_root(const struct selector *selector, const char *cgroup)
{
	if (selector->kind == SELECT_CGROUP)
		return xstrdup(selector->value);
	return xasprintf("%.*s", (int)service_root_length(cgroup), cgroup);
}

static struct scanned_service make_service(const struct builder *builder,
					   const struct listed_process *const *members,
					   size_t count)
{
	const struct listed_process *largest = members[0];
	struct scanned_service service = { .selector = *largest->service };

	for (size_t i = 0; i < count; i++) {
		const struct listed_process *member = members[i];
		struct scanned_process process = { .watch.pid = member->pid,
						   .real_uid = member->real_uid,
						   .resident_bytes = member->resident_bytes,
						   .anonymous_bytes = member->anonymous_bytes };

		vec_push(&service.processes, process);
		if (member->resident_bytes > largest->resident_bytes)
			largest = member;
	}
	text_copy(service.comm, largest->comm);
	service.children = service.selector.kind == SELECT_PID && count > 1;
	service.cgroup = find_root(&service.selector, largest->cgroup);
	inspect_cgroup(&service, builder, largest);
	return service;
}

void inventory_take(struct inventory *inventory, const struct scan_scope *scope, struct roots roots,
		    const struct topology *topology)
{
	cleanup_with(listing_free) struct listing listing = { 0 };
	struct builder builder = { .roots = roots, .topology = topology };
	autovec process_index chosen = { 0 };

	listing_take(&listing, scope, roots);
	vec_each(process, &listing.processes) {
		vec_push(&builder.by_cgroup, process);
		if (process->service)
			vec_push(&chosen, process);
	}
	vec_sort(&builder.by_cgroup, by_cgroup);
	vec_sort(&chosen, by_service);
	for (size_t first = 0, end = 0; first < chosen.count; first = end) {
		while (end < chosen.count &&
		       selectors_equal(chosen.items[end]->service, chosen.items[first]->service))
			end++;
		vec_push(&inventory->services,
			 make_service(&builder, chosen.items + first, end - first));
	}
	inventory->nr_processes = chosen.count;
	inventory->left_out = listing.left_out;
	inventory->unmatched = listing.unmatched;
	vec_free(&builder.by_cgroup);
}

static int by_pid(const void *left, const void *right)
{
	return COMPARE(((const struct watch_record *)left)->pid,
		       ((const struct watch_record *)right)->pid);
}

/* By pid and not by service, since a process may have changed its name or cgroup. */
static void carry_over_watches(struct inventory *end, const struct inventory *start)
{
	autovec VEC(struct watch_record) begun = { 0 };

	vec_each(service, &start->services)
		vec_each(process, &service->processes)
			if (process->watch.state != WATCH_GONE)
				vec_push(&begun, process->watch);
	vec_sort(&begun, by_pid);
	vec_each(service, &end->services) {
		vec_each(process, &service->processes) {
			size_t at = vec_position(record, &begun, record->pid < process->watch.pid);

			if (at < begun.count && begun.items[at].pid == process->watch.pid)
				process->watch = begun.items[at];
		}
	}
}

static const struct scanned_service *find_service(const struct inventory *inventory,
						  const struct selector *selector)
{
	size_t at = vec_position(service, &inventory->services,
				 selectors_compare(&service->selector, selector) < 0);

	if (at == inventory->services.count ||
	    !selectors_equal(&inventory->services.items[at].selector, selector))
		return NULL;
	return &inventory->services.items[at];
}

void inventory_carry_over(struct inventory *end, const struct inventory *start, struct roots roots)
{
	carry_over_watches(end, start);
	vec_each(service, &end->services) {
		const struct scanned_service *earlier = find_service(start, &service->selector);

		if (!earlier || !earlier->owns_cgroup || !service->owns_cgroup)
			continue;
		service->has_baseline = true;
		service->baseline = earlier->totals;
		service->io_is_counted = earlier->probe.complete && !earlier->probe.uses_async_io;
		unmapped_probe_read(&earlier->probe, roots, service->unmapped);
	}
}

void inventory_free(struct inventory *inventory)
{
	vec_each(service, &inventory->services) {
		footprint_finish(&service->mapped);
		vec_free(&service->probe.pages);
		vec_free(&service->charges);
		vec_free(&service->processes);
		free(service->cgroup);
	}
	vec_free(&inventory->services);
	*inventory = (struct inventory){ 0 };
}

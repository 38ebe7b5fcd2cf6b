#include "server/ops/metrics.h"

#include "common/units.h"
#include "server/api/describe.h"
#include "server/api/rule_warnings.h"
#include "server/api/warnings.h"

enum {
	/* Each group adds about twenty series, so more detail costs Prometheus memory. */
	DEFAULT_GROUPS = 100,
	MAX_GROUPS = 1000
};

/* The services that share their labels. */
struct group {
	const char *class_name, *assignment;
	double services, services_with_warnings;
	double processes, fast_bytes, slow_bytes, swap_bytes, saved_bytes;
	double over_budget, with_warnings;
	double warnings[WARNING_CODES]; /* services that have each */
	/* Of the service that is worst off. */
	struct slowdown slowdown;
	double is_measured, budget;
};

typedef VEC(struct group) group_list;

static bool is_group_limit(const char *text)
{
	uint64_t limit;

	return parse_u64(text, &limit) && limit <= MAX_GROUPS;
}

static const struct module_setting groups_setting = { "metrics", "max-groups", is_group_limit,
						      "a number from 0 to 1000" };
REGISTER_SETTING(groups_setting);

static void family(FILE *out, const char *name, const char *type, const char *help)
{
	fprintf(out, "# HELP tierd_%s %s\n# TYPE tierd_%s %s\n", name, help, name, type);
}

/* The labels are names and values in turn, and end with NULL. */
static void write_sample(FILE *out, const char *name, double value, const char *const *labels)
{
	fprintf(out, "tierd_%s", name);
	for (const char *const *label = labels; *label; label += 2) {
		fprintf(out, "%c%s=\"", label == labels ? '{' : ',', label[0]);
		for (const char *at = label[1]; *at; at++) {
			if (strchr("\\\"\n", *at))
				fputc('\\', out);
			fputc(*at == '\n' ? 'n' : *at, out);
		}
		fputc('"', out);
	}
	fprintf(out, "%s %.15g\n", *labels ? "}" : "", value);
}

#define SAMPLE(out, name, value, ...) \
	write_sample(out, name, value, (const char *const[]){ __VA_ARGS__, NULL })

static const char *const tiers[] = { "", "fast", "slow", "swap", "file" };

static void write_host(FILE *out, const Tierd__V1__Status *status)
{
	static const char *const modes[] = { "", "tiering", "observing", "dry-run", "paused" };
	static const char *const states[] = { "", "active", "ready", "unavailable", "off" };

	family(out, "info", "gauge", "Always 1. The labels give the version and the mode.");
	SAMPLE(out, "info", 1, "version", status->version, "mode", modes[status->mode]);
	family(out, "host_warnings", "gauge", "Warnings about the host in tierctl status.");
	SAMPLE(out, "host_warnings", status->n_warnings, NULL);
	family(out, "tier_size_bytes", "gauge", "Size of the tier.");
	for (size_t i = 0; i < status->n_tiers; i++)
		SAMPLE(out, "tier_size_bytes", status->tiers[i]->total_bytes, "tier",
		       tiers[status->tiers[i]->tier]);
	family(out, "tier_free_bytes", "gauge",
	       "Free memory in the tier, with page cache that is easily dropped.");
	for (size_t i = 0; i < status->n_tiers; i++)
		SAMPLE(out, "tier_free_bytes", status->tiers[i]->free_bytes, "tier",
		       tiers[status->tiers[i]->tier]);
	family(out, "source_state", "gauge", "1 for the state that a source of evidence is in.");
	for (size_t i = 0; i < status->n_sources; i++)
		for (size_t state = 1; state < ARRAY_SIZE(states); state++)
			SAMPLE(out, "source_state", status->sources[i]->state == state, "source",
			       status->sources[i]->name, "state", states[state]);
}

static void write_capacity(FILE *out, const Tierd__V1__Capacity *capacity)
{
	static const struct {
		const char *name, *help;
		size_t offset;
	} gauges[] = {
		{ "tier_reserved_bytes", "The sum of all fast-min.",
		  offsetof(Tierd__V1__TierCapacity, reserved_bytes) },
		{ "tier_used_bytes", "In use by anybody.",
		  offsetof(Tierd__V1__TierCapacity, used_bytes) },
		{ "tier_available_bytes", "Free, less what the kernel and tierd keep free.",
		  offsetof(Tierd__V1__TierCapacity, available_bytes) },
		{ "tier_committed_bytes", "Promised to services, but not yet in use.",
		  offsetof(Tierd__V1__TierCapacity, committed_bytes) },
		{ "tier_reclaimable_bytes", "What could still be moved out within the budgets.",
		  offsetof(Tierd__V1__TierCapacity, reclaimable_bytes) },
		{ "tier_headroom_bytes", "How much more fits.",
		  offsetof(Tierd__V1__TierCapacity, headroom_bytes) },
	};

	for (size_t i = 0; i < ARRAY_SIZE(gauges); i++) {
		family(out, gauges[i].name, "gauge", gauges[i].help);
		for (size_t j = 0; j < capacity->n_tiers; j++)
			SAMPLE(out, gauges[i].name,
			       *(const uint64_t *)((const char *)capacity->tiers[j] +
						   gauges[i].offset),
			       "tier", tiers[capacity->tiers[j]->tier]);
	}
}

static void count_codes(double counts[WARNING_CODES], const struct warning_list *warnings)
{
	for (int code = 0; code < WARNING_CODES; code++)
		counts[code] += warnings->has[code];
}

static void write_warnings(FILE *out, const struct api *api, const group_list *groups)
{
	/* More would multiply the series for each group. */
	static const enum warning_code by_group[] = { WARNING_LIMIT_NOT_MET,
						      WARNING_BUDGET_BROKEN };
	autoarena struct arena arena = { 0 };
	struct warning_list of_host = { .arena = &arena };
	double counts[WARNING_CODES] = { 0 };

	host_warnings(api, &of_host);
	count_codes(counts, &of_host);
	vec_each(assignment, &api->workloads->assignments.list) {
		autoarena struct arena scratch = { 0 };
		struct warning_list of_rule = { .arena = &scratch };

		rule_warnings(api, *assignment, &of_rule);
		count_codes(counts, &of_rule);
	}
	vec_each(group, groups)
		for (int code = 0; code < WARNING_CODES; code++)
			counts[code] += group->warnings[code];
	family(out, "warnings", "gauge",
	       "Services or assignments with this warning; 1 for the host.");
	for (int code = 0; code < WARNING_MORE; code++)
		SAMPLE(out, "warnings", counts[code], "code", warning_code_name(code));
	family(out, "group_warnings", "gauge", "The group's services with this warning.");
	vec_each(group, groups)
		for (size_t i = 0; i < ARRAY_SIZE(by_group); i++)
			SAMPLE(out, "group_warnings", group->warnings[by_group[i]], "class",
			       group->class_name, "assignment", group->assignment, "code",
			       warning_code_name(by_group[i]));
}

static void write_moves(FILE *out, const struct api *api)
{
	const struct totals sum = api->workloads->totals;

	family(out, "moved_bytes_total", "counter", "Memory that the kernel confirmed as moved.");
	SAMPLE(out, "moved_bytes_total", sum.promoted * PAGE_BYTES, "direction", "promoted");
	SAMPLE(out, "moved_bytes_total", sum.demoted * PAGE_BYTES, "direction", "demoted");
	SAMPLE(out, "moved_bytes_total", sum.paged_out * PAGE_BYTES, "direction", "paged_out");
	SAMPLE(out, "moved_bytes_total", sum.dropped * PAGE_BYTES, "direction", "dropped");
	family(out, "failed_bytes_total", "counter", "Memory that could not be moved.");
	SAMPLE(out, "failed_bytes_total", sum.failed * PAGE_BYTES, NULL);
	family(out, "refaulted_bytes_total", "counter", "Memory that came back from swap.");
	SAMPLE(out, "refaulted_bytes_total", sum.refaulted * PAGE_BYTES, NULL);
}

static struct group *group_labelled(group_list *groups, size_t limit, const char *class_name,
				    const char *assignment)
{
	vec_each(group, groups)
		if (!strcmp(group->assignment, assignment) &&
		    !strcmp(group->class_name, class_name))
			return group;
	if (groups->count >= limit)
		return group_labelled(groups, SIZE_MAX, "", "other");
	vec_push(groups, (struct group){ .class_name = class_name, .assignment = assignment });
	return vec_last(groups);
}

static void add_members(struct arena *arena, const struct api *api, struct group *group,
			const struct service *service)
{
	struct warning_list of_service = { .arena = arena };

	service_warnings(api, service, &of_service);
	vec_each(member, &service->members) {
		struct warning_list own = { .arena = arena };

		process_warnings(api, *member, false, &own);
		group->processes++;
		group->over_budget += service_has_broken_budget(service);
		group->with_warnings += own.n_lines || of_service.n_lines;
		for (int code = 0; code < WARNING_CODES; code++)
			of_service.has[code] |= own.has[code];
	}
	count_codes(group->warnings, &of_service);
	group->services++;
	for (int code = 0; code < WARNING_CODES; code++) {
		if (of_service.has[code]) {
			group->services_with_warnings++;
			break;
		}
	}
}

static void note_slowdown(struct group *group, const struct service *service)
{
	if (service->cost.slowdown.total.value < group->slowdown.total.value)
		return;
	group->slowdown = service->cost.slowdown;
	group->is_measured = slowdown_is_measured(&group->slowdown);
	group->budget = service->limits.has_max_slowdown ? service->limits.max_slowdown : 0;
}

static void gather_groups(struct arena *arena, struct api *api, group_list *groups)
{
	uint64_t limit = DEFAULT_GROUPS;

	parse_u64(config_value(api->config, &groups_setting) ?: "", &limit);
	vec_each(entry, &api->workloads->services) {
		const struct service *service = *entry;
		const struct usage *usage = &service->usage;

		if (!service->members.count && !cgroups_are_measured(&service->cgroups))
			continue;

		/* Any user can make pid assignments, and each would be a new series for ever. */
		bool by_pid = rule_of(service->assignment)->selector.kind == SELECT_PID;
		struct group *group = group_labelled(
			groups, limit, service->class.name,
			by_pid ? "pid"
			       : arena_printf(arena, "%s",
					      assignment_name(service->assignment).text));

		group->fast_bytes += usage->pages[PLACE_FAST] * PAGE_BYTES;
		group->slow_bytes += usage->pages[PLACE_SLOW] * PAGE_BYTES;
		group->swap_bytes += usage->pages[PLACE_SWAP] * PAGE_BYTES;
		group->saved_bytes += usage_saved_bytes(service);
		note_slowdown(group, service);
		add_members(arena, api, group, service);
	}
}

static void write_groups(FILE *out, const group_list *groups)
{
	static const struct {
		const char *name, *tier, *help; /* no help: the family above goes on */
		size_t offset;
	} gauges[] = {
		{ "group_services", NULL, "Services that share these labels.",
		  offsetof(struct group, services) },
		{ "group_processes", NULL, "Managed processes.",
		  offsetof(struct group, processes) },
		{ "group_memory_bytes", "fast",
		  "Their services' memory in each tier, each page counted once.",
		  offsetof(struct group, fast_bytes) },
		{ "group_memory_bytes", "slow", NULL, offsetof(struct group, slow_bytes) },
		{ "group_memory_bytes", "swap", NULL, offsetof(struct group, swap_bytes) },
		{ "group_saved_bytes", NULL, "DRAM saved, net of zram and the swap cache.",
		  offsetof(struct group, saved_bytes) },
		{ "group_estimated_slowdown_ratio", NULL,
		  "The highest slowdown among their services, from all causes.",
		  offsetof(struct group, slowdown.total.value) },
		{ "group_slowdown_low_ratio", NULL, "The low end of its range.",
		  offsetof(struct group, slowdown.total.low) },
		{ "group_slowdown_high_ratio", NULL, "The high end of its range.",
		  offsetof(struct group, slowdown.total.high) },
		{ "group_slowdown_measured", NULL,
		  "1 if it is mostly measured, and 0 if estimated.",
		  offsetof(struct group, is_measured) },
		{ "group_max_slowdown_ratio", NULL, "That service's budget, or 0 if it has none.",
		  offsetof(struct group, budget) },
		{ "group_processes_over_budget", NULL,
		  "Those whose service has been over its max-slowdown for some seconds.",
		  offsetof(struct group, over_budget) },
		{ "group_processes_with_warnings", NULL, "Those with a warning in tierctl status.",
		  offsetof(struct group, with_warnings) },
	};

	for (size_t i = 0; i < ARRAY_SIZE(gauges); i++) {
		if (gauges[i].help)
			family(out, gauges[i].name, "gauge", gauges[i].help);
		vec_each(group, groups)
			SAMPLE(out, gauges[i].name,
			       *(const double *)((const char *)group + gauges[i].offset), "class",
			       group->class_name, "assignment", group->assignment,
			       gauges[i].tier ? "tier" : NULL, gauges[i].tier);
	}
	family(out, "group_slowdown_part_ratio", "gauge", "The highest slowdown, by its causes.");
	vec_each(group, groups)
		for (int cause = 0; cause < COST_CAUSES; cause++)
			SAMPLE(out, "group_slowdown_part_ratio", group->slowdown.parts[cause].value,
			       "class", group->class_name, "assignment", group->assignment, "cause",
			       cost_cause_name(cause));
}

/* The figures in the first line of `tierctl status`. */
static void write_summary(FILE *out, const group_list *groups)
{
	double services = 0, with_warnings = 0, saved_bytes = 0, worst_slowdown = 0;

	vec_each(group, groups) {
		services += group->services;
		with_warnings += group->services_with_warnings;
		saved_bytes += group->saved_bytes;
		worst_slowdown = MAX(worst_slowdown, group->slowdown.total.value);
	}
	family(out, "saved_bytes", "gauge",
	       "DRAM saved on this host, net of zram and the swap cache.");
	SAMPLE(out, "saved_bytes", saved_bytes, NULL);
	family(out, "worst_slowdown_ratio", "gauge", "The highest slowdown of any service.");
	SAMPLE(out, "worst_slowdown_ratio", worst_slowdown, NULL);
	family(out, "services", "gauge", "Managed services.");
	SAMPLE(out, "services", services, NULL);
	family(out, "services_with_warnings", "gauge",
	       "Services with a warning in tierctl status.");
	SAMPLE(out, "services_with_warnings", with_warnings, NULL);
}

void metrics_write(FILE *out, struct api *api)
{
	Tierd__V1__Status status = TIERD__V1__STATUS__INIT;
	autoarena struct arena arena = { 0 };
	autovec group_list groups = { 0 };

	describe_host(&arena, api, false, &status);
	gather_groups(&arena, api, &groups);
	write_summary(out, &groups);
	write_host(out, &status);
	write_capacity(out, describe_capacity(&arena, api));
	write_warnings(out, api, &groups);
	write_moves(out, api);
	write_groups(out, &groups);
}

#include "server/api/diagnose.h"

#include <linux/capability.h>
#include <stdarg.h>

#include "common/units.h"
#include "server/api/rule_warnings.h"
#include "server/api/warnings.h"

void diagnosis_add(struct diagnosis *diagnosis, const char *name, enum verdict verdict,
		   const char *advice, const char *finding, ...)
{
	struct arena *arena = &diagnosis->arena;
	Tierd__V1__Check *check =
		ARENA_APPEND(arena, &diagnosis->message, checks,
			     ARENA_NEW(arena, Tierd__V1__Check, tierd__v1__check));
	struct error text;
	va_list arguments;

	va_start(arguments, finding);
	vsnprintf(text.text, sizeof(text.text), finding, arguments);
	va_end(arguments);
	check->name = arena_printf(arena, "%s", name);
	check->verdict = (Tierd__V1__Verdict)verdict;
	check->finding = arena_printf(arena, "%s", text.text);
	check->advice = arena_printf(arena, "%s", advice);
}

static void examine_tiers(const struct api *api, struct diagnosis *diagnosis)
{
	static const char *const places[] = { "in no tier", "fast", "slow" };

	topology_each(node, &api->host->topology)
		diagnosis_add(diagnosis, arena_printf(&diagnosis->arena, "node %d", node->id),
			      VERDICT_OK, "", "%s: %s, %s CPUs", places[node->place],
			      format_size(node->total_bytes).text, node->has_cpus ? "with" : "no");
	if (host_has_swap(api->host))
		diagnosis_add(diagnosis, "swap", VERDICT_OK, "", "%s of %s",
			      format_size(api->host->swap.total_bytes).text,
			      swap_description(&api->host->swap));
	if (!host_has_slow_tier(api->host) && !host_has_swap(api->host))
		diagnosis_add(diagnosis, "tiers", VERDICT_NOTE,
			      "to save DRAM, add zram or swap, or name a slow node under [tiers]",
			      "no slow tier and no swap to use: tierd only %s",
			      workloads_can_move(api->workloads) ? "drops cold page cache"
								 : "observes");
	if (api->host->has_memory_cgroups)
		diagnosis_add(diagnosis, "cgroups", VERDICT_OK, "",
			      "cgroup v2, with the memory controller");
	else
		diagnosis_add(diagnosis, "cgroups", VERDICT_NOTE,
			      "use cgroup v2, and enable its memory controller",
			      "none account memory: unmapped page cache is out of reach, and "
			      "shared pages are not swapped out");
}

static void examine_kernel(const struct api *api, struct diagnosis *diagnosis)
{
	if (!host_has_slow_tier(api->host))
		return;
	if (api->host->kernel.numa_balancing)
		diagnosis_add(diagnosis, "numa balancing", VERDICT_WARNING,
			      "sysctl kernel.numa_balancing=0",
			      "on: the kernel may undo tierd's moves and overrun fast-max");
	else
		diagnosis_add(diagnosis, "numa balancing", VERDICT_OK, "", "off");
	if (api->host->kernel.demotion)
		diagnosis_add(diagnosis, "demotion", VERDICT_NOTE,
			      "echo 0 >/sys/kernel/mm/numa/demotion_enabled",
			      "on: under pressure the kernel demotes without regard to classes");
}

static void examine_privileges(const struct api *api, struct diagnosis *diagnosis)
{
	static const struct {
		int bit;
		const char *name, *purpose;
	} needs[] = {
		{ CAP_SYS_PTRACE, "CAP_SYS_PTRACE", "manage other users' processes" },
		{ CAP_SYS_NICE, "CAP_SYS_NICE", "page out, or move shared pages" },
		{ CAP_SYS_ADMIN, "CAP_SYS_ADMIN",
		  "recognise huge pages, reach unmapped shared memory or use the idle-page "
		  "bitmap" },
		{ CAP_DAC_OVERRIDE, "CAP_DAC_OVERRIDE",
		  "reclaim from other users' cgroups, or page out their files" },
		{ CAP_IPC_LOCK, "CAP_IPC_LOCK", "sample more than a few hundred threads" },
	};
	autofree char *status = read_text(api->host->roots.proc, "self/status");
	uint64_t held = strtoull(field_text(status, "CapEff:") ?: "0", NULL, 16);
	bool all = true;

	for (size_t i = 0; i < ARRAY_SIZE(needs); i++) {
		if (held >> needs[i].bit & 1)
			continue;
		diagnosis_add(diagnosis, "privileges", VERDICT_WARNING,
			      "run tierd as root, or grant it", "without %s tierd cannot %s",
			      needs[i].name, needs[i].purpose);
		all = false;
	}
	if (all)
		diagnosis_add(diagnosis, "privileges", VERDICT_OK, "", "sufficient");
}

static void examine_protection(const struct api *api, struct diagnosis *diagnosis)
{
	const struct self_protection *protection = &api->host->protection;

	if (!protection->spared_by_oom_killer)
		diagnosis_add(diagnosis, "protection", VERDICT_NOTE,
			      "start it with OOMScoreAdjust=-900, or with CAP_SYS_RESOURCE",
			      "the OOM killer may choose tierd like any other process");
	if (!protection->locked_in_memory)
		diagnosis_add(diagnosis, "protection", VERDICT_NOTE, "grant it CAP_IPC_LOCK",
			      "tierd may itself be paged out when memory is short");
	if (protection->spared_by_oom_killer && protection->locked_in_memory)
		diagnosis_add(diagnosis, "protection", VERDICT_OK, "",
			      "locked in memory, and the OOM killer's last choice");
}

static void examine_sources(const struct api *api, struct diagnosis *diagnosis)
{
	bool any = false;

	vec_each(source, &api->sources->list) {
		diagnosis_add(diagnosis,
			      arena_printf(&diagnosis->arena, "source %s", source_name(source)),
			      source->state == SOURCE_STARTED ? VERDICT_OK : VERDICT_NOTE, "", "%s",
			      source->detail.text);
		any = any || source->state == SOURCE_STARTED;
	}
	if (!any)
		diagnosis_add(diagnosis, "sources", VERDICT_FAILURE,
			      "enable one of the sources above",
			      "none works, so only shims can say which pages are in use");
}

static void diagnose(struct api *api, struct rpc_call *call, const void *request unused_parameter)
{
	struct diagnosis diagnosis = { .message = TIERD__V1__DIAGNOSIS__INIT,
				       .caller = rpc_caller(call) };
	struct warning_list warnings = { .arena = &diagnosis.arena };

	diagnosis_add(&diagnosis, "server", VERDICT_OK, "", "tierd %s", TIERD_VERSION);
	examine_privileges(api, &diagnosis);
	examine_protection(api, &diagnosis);
	examine_tiers(api, &diagnosis);
	examine_kernel(api, &diagnosis);
	examine_sources(api, &diagnosis);
	registry_each(examiner, tierd_examiners)
		(*examiner)->examine(api, &diagnosis);
	host_warnings(api, &warnings);
	if (diagnosis.caller->admin)
		all_rule_warnings(api, &warnings);
	for (size_t i = 0; i < warnings.n_lines; i++)
		if (!strstr(warnings.lines[i], "tierctl doctor"))
			diagnosis_add(&diagnosis, "state", VERDICT_WARNING, "", "%s",
				      warnings.lines[i]);
	rpc_reply(call, &diagnosis.message.base);
	arena_free(&diagnosis.arena);
}
RPC_METHOD("Tiering/Diagnose", tierd__v1__diagnose_request, diagnose);

static void examine_database(struct api *api, struct diagnosis *diagnosis)
{
	if (access(api->state_dir, W_OK))
		diagnosis_add(diagnosis, "database", VERDICT_FAILURE,
			      "make the state directory writable", "cannot write to %s: %m",
			      api->state_dir);
	else
		diagnosis_add(diagnosis, "database", VERDICT_OK, "", "in %s", api->state_dir);
}

static const struct examiner database_examiner = { examine_database };
REGISTER_EXAMINER(database_examiner);

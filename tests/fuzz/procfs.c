/* The kernel's text files, in which processes choose their own names, paths and cgroups. */
#include "server/host/swap.h"
#include "server/workload/layout.h"
#include "server/workload/match.h"
#include "tests/fuzz/fuzz.h"

static int here;
static const struct topology two_tiers = {
	.count = 2, .nodes = { { .id = 0, .place = PLACE_FAST }, { .id = 1, .place = PLACE_SLOW } }
};

int LLVMFuzzerInitialize(int *argc unused_parameter, char ***argv unused_parameter)
{
	static const char *const names[] = { "maps", "smaps", "numa_maps", "status",
					     "stat", "swaps", "meminfo" };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (symlink("input", names[i]) && errno != EEXIST)
			abort();
	here = open_directory(AT_FDCWD, ".");
	return 0;
}

static void try_layout(void)
{
	autovec mapping_list mappings = { 0 };
	struct restrictions restrictions = { 0 };
	uint64_t end = 0;

	mappings_read(&mappings, here);
	restrictions_read(&restrictions, here, true, &mappings, &two_tiers);
	vec_each(mapping, &mappings) {
		assert(end <= mapping->page && mappings_find(&mappings, mapping->page) == mapping);
		end = mapping->end;
	}
	vec_free(&restrictions.list);
}

static void try_cgroup(char *text)
{
	const char *path = cgroup_path(text);
	struct pod pod;

	if (cgroup_pod(path, &pod))
		check_message(pod.uid);
	cgroup_matches(path, &(struct selector){ .kind = SELECT_UNIT, .value = "db.service" });
	cgroup_matches(path, &(struct selector){ .kind = SELECT_CGROUP, .value = "/batch" });
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	autofree char *text = as_text(data, size);
	struct proc_stat stat;
	struct swap_state swap;
	struct node_set nodes;
	char name[COMM_SIZE];

	write_file("input", data, size);
	try_layout();
	proc_read_stat(&stat, here);

	autofree char *status = read_text(here, "status");

	status_owner(status);
	status_name(status, name);
	assert(strlen(name) < sizeof(name));
	swap_read(&swap, (struct roots){ here, here });
	node_set_parse(&nodes, text);
	try_cgroup(text);
	return 0;
}

#include "server/workload/layout.h"

#include <inttypes.h>
#include <sys/sysmacros.h>

#include "common/text.h"
#include "server/base/files.h"

static uint64_t mix(uint64_t hash, uint64_t value)
{
	return (hash ^ value) * 1099511628211U;
}

/*
 * Hash a file's name without its directory, which differs between containers, and without the "
 * (deleted)" suffix.
 */
static uint64_t hash_name(const char *path)
{
	const char *name = strrchr(path, '/') ?: path, *deleted = strstr(name, " (deleted)");
	uint64_t hash = 0;

	for (const char *at = name; *at && at != deleted; at++)
		hash = mix(hash, (uint8_t)*at);
	return hash;
}

static bool parse_mapping(struct mapping *mapping, const char *line)
{
	uint64_t start, end, offset, inode;
	unsigned major_number, minor_number;
	char access[5];
	int name_at = 0;

	if (sscanf(line, "%" SCNx64 "-%" SCNx64 " %4s %" SCNx64 " %x:%x %" SCNu64 " %n", &start,
		   &end, access, &offset, &major_number, &minor_number, &inode, &name_at) != 7 ||
	    strlen(access) != 4 || start >= end || text_after(access, "---") ||
	    text_after(line + name_at, "[v"))
		return false;

	const char *name = line + name_at;

	*mapping = (struct mapping){
		.page = start >> PAGE_SHIFT,
		.end = end >> PAGE_SHIFT,
		/*
		 * Inode numbers repeat among btrfs subvolumes, and among memfds and System V
		 * segments.
		 */
		.file = { makedev(major_number, minor_number), inode,
			  major_number ? 0 : hash_name(name) },
		.offset = offset >> PAGE_SHIFT,
		.code = access[2] == 'x' && access[1] != 'w',
		.stack = text_after(name, "[stack]"),
		.anonymous = !inode && !major_number && !minor_number,
		.shared = access[3] == 's',
		.writable = access[1] == 'w',
		.system_v = text_after(name, "/SYSV"),
		.flags = PAGE_IMMOVABLE,
	};
	return true;
}

void mappings_parse(mapping_list *mappings, char *maps)
{
	struct mapping mapping;

	mappings->count = 0;
	/* The file is not read atomically, so a mapping can show twice. */
	each_line(line, maps) {
		if (!parse_mapping(&mapping, line))
			continue;
		if (mappings->count && mapping.page < vec_last(mappings)->end) {
			mapping.offset += vec_last(mappings)->end - mapping.page;
			mapping.page = vec_last(mappings)->end;
		}
		if (mapping.page < mapping.end)
			vec_push(mappings, mapping);
	}
	for (size_t i = mappings->count; i--;) {
		struct mapping *at = &mappings->items[i];

		at->run_end =
			at < vec_last(mappings) && at[1].page == at->end ? at[1].run_end : at->end;
	}
}

bool mappings_read(mapping_list *mappings, int dir)
{
	autofree char *maps = read_text(dir, "maps");

	mappings_parse(mappings, maps);
	return maps;
}

static int compare_to_mapping(const void *key, const void *element)
{
	const uint64_t *page = key;
	const struct mapping *mapping = element;

	return *page < mapping->page ? -1 : *page >= mapping->end;
}

const struct mapping *mappings_find(const mapping_list *mappings, uint64_t page)
{
	if (!mappings->count)
		return NULL;
	return bsearch(&page, mappings->items, mappings->count, sizeof(*mappings->items),
		       compare_to_mapping);
}

size_t mappings_position(const mapping_list *mappings, uint64_t page)
{
	return vec_position(mapping, mappings, mapping->end <= page);
}

/*
 * ASLR places the program and its stack anew at each exec, while a fork keeps them where they are.
 */
struct file_id mappings_family(const mapping_list *mappings)
{
	struct file_id family = { .device = UINT64_MAX };

	vec_each(mapping, mappings) {
		if (mapping->stack)
			family.inode = mapping->end;
		if (mapping->code && !mapping->anonymous && !family.name)
			family.name = mix(mix(1, mapping->file.inode), mapping->page);
	}
	return family;
}

bool mappings_cover(const mapping_list *mappings, uint64_t page, uint64_t end)
{
	const struct mapping *mapping = mappings_find(mappings, page);

	return page >= end || (mapping && end <= mapping->run_end);
}

struct layout *layout_new(mapping_list *mappings)
{
	struct layout *layout = xnew(struct layout);

	layout->mappings = (mapping_list){ xreallocarray(mappings->items, mappings->count + 1,
							 sizeof(*mappings->items)),
					   mappings->count, mappings->count + 1 };
	*mappings = (mapping_list){ 0 };
	return layout_hold(layout);
}

struct layout *layout_hold(struct layout *layout)
{
	layout->references++;
	return layout;
}

void layout_put(struct layout *layout)
{
	if (!layout || --layout->references)
		return;
	vec_free(&layout->mappings);
	free(layout);
}

static void restrict_mapping(struct restrictions *restrictions, const mapping_list *mappings,
			     const char *line, uint8_t flags)
{
	const struct mapping *mapping =
		mappings_find(mappings, strtoull(line, NULL, 16) >> PAGE_SHIFT);

	if (mapping && flags)
		vec_push(&restrictions->list,
			 (struct restriction){ mapping->page, mapping->end, flags });
}

static uint8_t mapping_flags(const char *vm_flags)
{
	if (strstr(vm_flags, " ht"))
		return PAGE_IMMOVABLE;
	return strstr(vm_flags, " lo") ? PAGE_NO_DEMOTE | PAGE_NO_SWAP : 0;
}

static void read_vm_flags(struct restrictions *restrictions, int dir, const mapping_list *mappings)
{
	autofree char *text = read_text(dir, "smaps");
	const char *heading = "";

	each_line(line, text) {
		if (line[strspn(line, "0123456789abcdef")] == '-')
			heading = line;
		else if (text_after(line, "VmFlags:"))
			restrict_mapping(restrictions, mappings, heading, mapping_flags(line));
	}
}

/* A preferred node concerns only allocation, but binding and interleaving are meant to last. */
static uint8_t policy_flags(struct restrictions *restrictions, const char *policy,
			    const struct topology *topology)
{
	struct node_set nodes;

	if (text_after(policy, "interleave") || text_after(policy, "weighted"))
		return PAGE_NO_PROMOTE | PAGE_NO_DEMOTE;
	if (!text_after(policy, "bind") ||
	    !node_set_parse(&nodes, strchrnul(policy, ':') + !!strchr(policy, ':')))
		return 0;
	if (!topology_has(topology, PLACE_FAST, &nodes) ||
	    !topology_has(topology, PLACE_SLOW, &nodes))
		return PAGE_NO_PROMOTE | PAGE_NO_DEMOTE;
	node_set_intersect(&restrictions->nodes, &nodes);
	return 0;
}

static void read_policies(struct restrictions *restrictions, int dir, const mapping_list *mappings,
			  const struct topology *topology)
{
	autofree char *text = read_text(dir, "numa_maps");

	each_line(line, text) {
		const char *policy = strchr(line, ' ');

		if (policy && strstr(policy, " huge"))
			restrict_mapping(restrictions, mappings, line, PAGE_IMMOVABLE);
		else if (policy)
			restrict_mapping(restrictions, mappings, line,
					 policy_flags(restrictions, policy + 1, topology));
	}
}

uint64_t unswappable_kib(const char *status)
{
	return field_number(status, "VmLck:") + field_number(status, "HugetlbPages:");
}

static int by_page(const void *left, const void *right)
{
	return COMPARE(((const struct restriction *)left)->page,
		       ((const struct restriction *)right)->page);
}

void restrictions_read(struct restrictions *restrictions, int dir, bool any_unswappable,
		       const mapping_list *mappings, const struct topology *topology)
{
	restrictions->list.count = 0;
	node_set_fill(&restrictions->nodes);
	if (any_unswappable)
		read_vm_flags(restrictions, dir, mappings);
	if (topology_has(topology, PLACE_SLOW, NULL))
		read_policies(restrictions, dir, mappings, topology);
	vec_sort(&restrictions->list, by_page);
}

uint8_t restrictions_on(const struct restrictions *restrictions, const struct mapping *mapping)
{
	/* Code and stack always stay in DRAM, because no sample would show that they are in use. */
	uint8_t flags = mapping->code || mapping->stack ? PAGE_NO_DEMOTE | PAGE_NO_SWAP : 0;

	for (size_t at = vec_position(one, &restrictions->list, one->end <= mapping->page);
	     at < restrictions->list.count && restrictions->list.items[at].page < mapping->end;
	     at++)
		flags |= restrictions->list.items[at].flags;
	return flags;
}

#include "server/sources/operand.h"

#include <fcntl.h>

#include "server/sources/recipe.h"

#ifdef __x86_64__
const uint64_t operand_register_mask = 0xff01ff;
#else
const uint64_t operand_register_mask = 0;
#endif

enum {
	SITE_ORDER = 11
};

/* What is remembered of one instruction address. */
struct site {
	uint64_t ip;
	struct recipe earlier;
	struct step current;
	uint8_t last_pages[REGISTERS]; /* a hash of where each register pointed last time */
	uint8_t visits;
};

struct operand_finder {
	int dir, memory;
	const mapping_list *mappings; /* of the sample at hand */
	struct site *sites;	      /* direct-mapped; not allocated until the process runs */
};

struct operand_finder *operand_finder_new(int dir)
{
	struct operand_finder *finder = xnew(struct operand_finder);

	finder->dir = dir;
	finder->memory = -1;
	return finder;
}

void operand_finder_forget(struct operand_finder *finder)
{
	free(take_pointer(finder->sites));
	close_fd(&finder->memory);
}

void operand_finder_free(struct operand_finder *finder)
{
	if (finder)
		operand_finder_forget(finder);
	free(finder);
}

/* Unlike process_vm_readv(2), the file never waits for a userfaultfd handler. */
static bool read_memory(struct operand_finder *finder, uint64_t address, void *bytes, size_t size)
{
	ssize_t got = finder->memory < 0 ? 0 : pread(finder->memory, bytes, size, address);

	/* It reads as empty once the process has become another program. */
	if (!got) {
		close_fd(&finder->memory);
		finder->memory = openat(finder->dir, "mem", O_RDONLY | O_CLOEXEC);
		got = pread(finder->memory, bytes, size, address);
	}
	return got == (ssize_t)size;
}

/* A page of a file might have to be waited for. */
static bool read_data(void *context, uint64_t address, void *value, size_t size)
{
	struct operand_finder *finder = context;
	const struct mapping *mapping = mappings_find(finder->mappings, address >> PAGE_SHIFT);

	return mapping && mapping->anonymous && address % PAGE_BYTES + size <= PAGE_BYTES &&
	       read_memory(finder, address, value, size);
}

static void study_site(struct operand_finder *finder, struct site *site, uint64_t ip)
{
	uint8_t bytes[RECIPE_BYTES_BEFORE + RECIPE_BYTES_AFTER];
	/* Only the page being run is sure to be in memory. */
	size_t before = MIN(RECIPE_BYTES_BEFORE, ip % PAGE_BYTES),
	       after = MIN(RECIPE_BYTES_AFTER, PAGE_BYTES - ip % PAGE_BYTES);
	bool readable = read_memory(finder, ip - before, bytes, before + after);

	*site = (struct site){ .ip = ip };
	recipes_write(
		&site->earlier, &site->current,
		&(struct code){ bytes, readable ? before + after : 0, readable ? before : 0 });
}

static bool is_data(const mapping_list *mappings, uint64_t address)
{
	const struct mapping *mapping = mappings_find(mappings, address >> PAGE_SHIFT);

	return mapping && !mapping->code && !mapping->stack;
}

/* A register that keeps its value is the base of something, not the place being read. */
static uint64_t moving_pointer(struct site *site, const uint64_t *registers,
			       const mapping_list *mappings)
{
	uint64_t pointers[REGISTERS];
	unsigned count = 0;

	for (int slot = 0; slot < REGISTERS; slot++) {
		uint8_t hash = (registers[slot] >> PAGE_SHIFT) * 0x9e3779b97f4a7c15 >> 56;

		if (slot != SP && slot != IP && site->visits && hash != site->last_pages[slot] &&
		    is_data(mappings, registers[slot]))
			pointers[count++] = registers[slot];
		site->last_pages[slot] = hash;
	}
	site->visits = site->visits % UINT8_MAX + 1;
	return count ? pointers[site->visits % count] : 0;
}

uint64_t operand_find(struct operand_finder *finder, const uint64_t *registers,
		      const mapping_list *mappings)
{
	if (!finder->sites)
		finder->sites = xcalloc(1 << SITE_ORDER, sizeof(*finder->sites));

	struct site *site = &finder->sites[registers[IP] * 0x9e3779b97f4a7c15 >> (64 - SITE_ORDER)];

	if (site->ip != registers[IP])
		study_site(finder, site, registers[IP]);
	finder->mappings = mappings;

	uint64_t address = recipe_follow(site->earlier.steps, site->earlier.count, registers,
					 read_data, finder);

	if (is_data(mappings, address))
		return address;
	address = recipe_follow(&site->current, 1, registers, read_data, finder);
	return moving_pointer(site, registers, mappings)
		       ?: (is_data(mappings, address) ? address : 0);
}

uint64_t operand_instruction_address(const uint64_t *registers)
{
	return registers[IP];
}

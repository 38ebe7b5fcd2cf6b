#include "server/sources/operand.h"

#include "common/hash.h"

#ifdef __x86_64__
/* The sixteen general registers and the instruction pointer, without flags and segments. */
const uint64_t operand_register_mask = 0xff01ff;
#else
const uint64_t operand_register_mask = 0;
#endif

enum {
	/*
	 * The cache holds 2^SITE_ORDER instruction addresses. More decodes less often, with more
	 * memory.
	 */
	SITE_ORDER = 11,
	/*
	 * A sample on one of the 2^LINE_ORDER cache lines that were sampled lately is taken for a
	 * hit. More recognises hits in larger hot data, and mistakes more real misses for hits.
	 */
	LINE_ORDER = 10,
	LINE_BYTES = 64,
	/*
	 * An instruction is roaming if over a quarter of its samples name a new line. Its score
	 * gains NEW_LINE_SCORE for a new line and loses 1 for a repeat. The cap bounds how long it
	 * takes to stop counting as roaming.
	 */
	NEW_LINE_SCORE = 3,
	ROAMING_SCORE = 6,
	MAX_ROAMING_SCORE = 24,
};

/* What is remembered of one instruction address. */
struct site {
	uint64_t ip;
	struct address_expr earlier; /* the access just before the interrupt */
	struct step current;	     /* the interrupted instruction's own access */
	/* Hashes of where each register pointed last time. */
	uint8_t last_pages[REGISTERS], last_values[REGISTERS];
	uint8_t visits, roaming_score;
};

struct operand_finder {
	struct site sites[1 << SITE_ORDER]; /* direct-mapped */
	uint16_t lines[1 << LINE_ORDER];    /* likewise; hashes of those lately sampled */
};

struct operand_finder *operand_finder_new(void)
{
	return xnew(struct operand_finder);
}

void operand_finder_free(struct operand_finder *finder)
{
	free(finder);
}

static bool read_memory(const struct address_space *space, uint64_t address, void *bytes,
			size_t size)
{
	return space->memory >= 0 && pread(space->memory, bytes, size, address) == (ssize_t)size;
}

/* Read only anonymous memory, because a page of a file might have to be read from disk. */
static bool read_data(void *context, uint64_t address, void *value, size_t size)
{
	const struct address_space *space = context;
	const struct mapping *mapping = mappings_find(space->mappings, address >> PAGE_SHIFT);

	return mapping && mapping->anonymous && address % PAGE_BYTES + size <= PAGE_BYTES &&
	       read_memory(space, address, value, size);
}

static void decode_site(struct site *site, const struct interrupt *interrupt,
			const struct address_space *space)
{
	uint64_t ip = interrupt->registers[IP];
	uint8_t bytes[CODE_BYTES_BEFORE + CODE_BYTES_AFTER];
	/* Only the page being run is sure to be in memory. */
	size_t before = MIN(CODE_BYTES_BEFORE, ip % PAGE_BYTES),
	       after = MIN(CODE_BYTES_AFTER, PAGE_BYTES - ip % PAGE_BYTES);
	struct code code = { bytes, before + after, before,
			     interrupt->abi == PERF_SAMPLE_REGS_ABI_32 };

	if (!read_memory(space, ip - before, bytes, code.size))
		code.size = code.ip = 0;
	*site = (struct site){ .ip = ip };
	address_expr_build(&site->earlier, &site->current, &code);
}

static bool is_data(const mapping_list *mappings, uint64_t address)
{
	const struct mapping *mapping = mappings_find(mappings, address >> PAGE_SHIFT);

	return mapping && !mapping->code && !mapping->stack;
}

static uint8_t hash_of(uint64_t value)
{
	return hash_top(value, 8);
}

/*
 * Pick a register that points into data and has changed since the last sample at this instruction.
 * One that keeps its value is the base of something, not the place being read. Several candidates
 * take turns, so that each gets its share of the samples.
 */
static struct operand moving_pointer(const struct site *site, const uint64_t *registers,
				     const mapping_list *mappings, bool to_another_page)
{
	uint64_t pointers[REGISTERS];
	unsigned count = 0;

	for (int slot = 0; site->visits && slot < REGISTERS; slot++) {
		bool moved = hash_of(registers[slot]) != site->last_values[slot];

		if (to_another_page)
			moved = hash_of(registers[slot] >> PAGE_SHIFT) != site->last_pages[slot];

		if (slot != SP && slot != IP && moved && is_data(mappings, registers[slot]))
			pointers[count++] = registers[slot];
	}
	return (struct operand){ .address = count ? pointers[site->visits % count] : 0,
				 .is_guess = count > 1 };
}

/* The fallbacks listed in operand.h. `current` is the interrupted instruction's address. */
static struct operand guess(struct site *site, const uint64_t *registers,
			    const mapping_list *mappings, uint64_t current)
{
	struct operand found = moving_pointer(site, registers, mappings, true);

	if (!found.address && is_data(mappings, current))
		found = (struct operand){ .address = current };
	else if (!found.address)
		found = moving_pointer(site, registers, mappings, false);
	for (int slot = 0; slot < REGISTERS; slot++) {
		site->last_pages[slot] = hash_of(registers[slot] >> PAGE_SHIFT);
		site->last_values[slot] = hash_of(registers[slot]);
	}
	/* This wraps to 1, because 0 means that there was no earlier sample. */
	site->visits = site->visits % UINT8_MAX + 1;
	return found;
}

/*
 * Whether this sample was probably a cache hit: its line was sampled lately, by an instruction that
 * keeps to a few lines. A roaming instruction meets popular lines too, but its time there still
 * counts as a stall.
 */
static bool is_cached(struct operand_finder *finder, struct site *site, uint64_t address)
{
	uint32_t hash = hash_top(address / LINE_BYTES, LINE_ORDER + 16);
	bool repeats = finder->lines[hash >> 16] == (uint16_t)hash;

	finder->lines[hash >> 16] = hash;
	site->roaming_score =
		CLAMP(site->roaming_score + (repeats ? -1 : NEW_LINE_SCORE), 0, MAX_ROAMING_SCORE);
	return repeats && site->roaming_score < ROAMING_SCORE;
}

struct operand operand_find(struct operand_finder *finder, const struct interrupt *interrupt,
			    const struct address_space *space)
{
	const uint64_t *registers = interrupt->registers;
	const mapping_list *mappings = space->mappings;
	struct site *site = &finder->sites[hash_top(registers[IP], SITE_ORDER)];
	struct address_space reader = *space;

	if (site->ip != registers[IP] && space->memory < 0)
		return (struct operand){ 0 };
	if (site->ip != registers[IP])
		decode_site(site, interrupt, space);

	uint64_t address = address_expr_evaluate(site->earlier.steps, site->earlier.count,
						 registers, read_data, &reader);
	struct operand found = { .address = address };

	if (!is_data(mappings, address))
		found = guess(
			site, registers, mappings,
			address_expr_evaluate(&site->current, 1, registers, read_data, &reader));
	found.is_cached = found.address && is_cached(finder, site, found.address);
	return found;
}

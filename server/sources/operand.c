#include "server/sources/operand.h"

#include <Zydis/Zydis.h>
#include <sys/uio.h>

/* The order in which perf gives the registers of the mask. */
enum {
	AX,
	BX,
	CX,
	DX,
	SI,
	DI,
	BP,
	SP,
	IP,
	R8,
	REGISTERS = R8 + 8,
	NO_REGISTER = -1
};

#ifdef __x86_64__
const uint64_t operand_register_mask = 0xff01ff;
#else
const uint64_t operand_register_mask = 0;
#endif

enum {
	SITE_ORDER = 11,
	BYTES_BEFORE = 48,
	BYTES_AFTER = 16,
	OPERANDS = 2, /* of the instruction before, and of the one interrupted */
};

struct operand {
	int32_t displacement;
	int8_t base, index;
	uint8_t scale;
	bool exists;
};

/* What is remembered of one instruction address. */
struct site {
	uint64_t ip;
	struct operand operands[OPERANDS];
	uint8_t last_pages[REGISTERS]; /* a hash of where each register pointed last time */
	uint8_t visits;
};

struct operand_finder {
	pid_t pid;
	ZydisDecoder decoder;
	struct site *sites; /* direct-mapped; not allocated until the process runs */
};

struct operand_finder *operand_finder_new(pid_t pid)
{
	struct operand_finder *finder = xnew(struct operand_finder);

	finder->pid = pid;
	ZydisDecoderInit(&finder->decoder, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64);
	return finder;
}

void operand_finder_forget(struct operand_finder *finder)
{
	free(take_pointer(finder->sites));
}

void operand_finder_free(struct operand_finder *finder)
{
	if (finder)
		free(finder->sites);
	free(finder);
}

/* NO_REGISTER for none; SP for any whose value is not sampled or not wanted. */
static int register_slot(ZydisRegister name)
{
	static const int8_t legacy[] = { AX, CX, DX, BX, SP, BP, SI, DI };

	if (name == ZYDIS_REGISTER_NONE)
		return NO_REGISTER;
	if (name < ZYDIS_REGISTER_RAX || name > ZYDIS_REGISTER_R15)
		return SP;
	return name >= ZYDIS_REGISTER_R8 ? R8 + (int)(name - ZYDIS_REGISTER_R8)
					 : legacy[name - ZYDIS_REGISTER_RAX];
}

/* The stack, globals and thread-local data are nearly always cached, so they do not count. */
static struct operand decode_operand(const ZydisDecoder *decoder, const uint8_t *code, size_t size)
{
	ZydisDecodedInstruction instruction;
	ZydisDecodedOperand operands[ZYDIS_MAX_OPERAND_COUNT];

	if (ZYAN_FAILED(ZydisDecoderDecodeFull(decoder, code, size, &instruction, operands)) ||
	    instruction.mnemonic == ZYDIS_MNEMONIC_NOP)
		return (struct operand){ 0 };
	for (const ZydisDecodedOperand *operand = operands;
	     operand < operands + instruction.operand_count; operand++) {
		if (operand->type != ZYDIS_OPERAND_TYPE_MEMORY ||
		    operand->mem.type != ZYDIS_MEMOP_TYPE_MEM ||
		    operand->mem.segment == ZYDIS_REGISTER_FS ||
		    operand->mem.segment == ZYDIS_REGISTER_GS)
			continue;

		int base = register_slot(operand->mem.base),
		    index = register_slot(operand->mem.index);

		if (base != SP && index != SP && (base != NO_REGISTER || index != NO_REGISTER))
			return (struct operand){ operand->mem.disp.value, base, index,
						 operand->mem.scale, true };
	}
	return (struct operand){ 0 };
}

/*
 * x86 cannot be decoded backwards, but decoding forwards soon falls into step from wherever it
 * starts. Returns the start of the instruction that ends at `end`, or `end`.
 */
static size_t previous_instruction(const ZydisDecoder *decoder, const uint8_t *code, size_t first,
				   size_t end)
{
	ZydisDecodedInstruction instruction;

	for (; first < end; first++)
		for (size_t at = first; ZYAN_SUCCESS(ZydisDecoderDecodeInstruction(
			     decoder, NULL, code + at, end - at, &instruction));
		     at += instruction.length)
			if (at + instruction.length == end)
				return at;
	return end;
}

static size_t read_code(pid_t pid, uint64_t address, void *code, size_t size)
{
	ssize_t got = process_vm_readv(pid, &(struct iovec){ code, size }, 1,
				       &(struct iovec){ (void *)address, size }, 1, 0);

	return MAX(got, 0);
}

static void study_site(const struct operand_finder *finder, struct site *site, uint64_t ip)
{
	uint8_t code[BYTES_BEFORE + BYTES_AFTER];
	/* Only the page being run is sure to be in memory; another might have to be waited for. */
	size_t before = MIN(BYTES_BEFORE, ip % PAGE_BYTES),
	       after = MIN(BYTES_AFTER, PAGE_BYTES - ip % PAGE_BYTES);

	*site = (struct site){ .ip = ip };
	if (read_code(finder->pid, ip - before, code, before + after) != before + after)
		return;

	size_t previous = previous_instruction(&finder->decoder, code, 0, before);

	site->operands[0] = decode_operand(&finder->decoder, code + previous, before - previous);
	site->operands[1] = decode_operand(&finder->decoder, code + before, after);
}

static bool is_data(const mapping_list *mappings, uint64_t address)
{
	const struct mapping *mapping = mappings_find(mappings, address >> PAGE_SHIFT);

	return mapping && !mapping->code && !mapping->stack;
}

static uint64_t operand_address(const struct operand *operand, const uint64_t *registers)
{
	if (!operand->exists)
		return 0;
	return operand->displacement +
	       (operand->base == NO_REGISTER ? 0 : registers[operand->base]) +
	       (operand->index == NO_REGISTER ? 0 : registers[operand->index] * operand->scale);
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

	uint64_t before = operand_address(&site->operands[0], registers);
	uint64_t current = operand_address(&site->operands[1], registers);

	if (is_data(mappings, before))
		return before;
	return moving_pointer(site, registers, mappings)
		       ?: (is_data(mappings, current) ? current : 0);
}

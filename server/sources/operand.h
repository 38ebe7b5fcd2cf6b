/*
 * operand.h - finding the data address that an interrupted thread was waiting for.
 *
 * The idea. A load that misses the caches blocks retirement, so a timer interrupt tends to be taken
 * just after that load. The sample holds only the registers. The code before the instruction
 * pointer is decoded once, into an expression for the load's address (address_expr.h), which is
 * then evaluated on the registers of each sample at that instruction.
 *
 * If that names no data, the fallbacks are, in order:
 * 1. A register that points into data, and to another page than in the last sample there.
 * 2. The memory operand of the interrupted instruction.
 * 3. A register that points into data, and has changed at all since the last sample there.
 *
 * Invariants: an address is returned only if it lies in one of the process's mappings that is
 * neither code nor stack. The process is never stopped or written to. A wrong answer misplaces one
 * sample, and does nothing worse.
 */
#pragma once

#include <linux/perf_event.h>

#include "server/sources/address_expr.h"
#include "server/workload/layout.h"

/* For sample_regs_user; 0 on an architecture that is not supported. */
extern const uint64_t operand_register_mask;

/* The registers of one sample, as perf lays them out for that mask. */
struct interrupt {
	uint64_t abi; /* PERF_SAMPLE_REGS_ABI_32 or _64 */
	uint64_t registers[REGISTERS];
};

struct address_space {
	int memory; /* /proc/PID/mem, or negative if it is not to be read */
	const mapping_list *mappings;
};

/* A cache of the decoded code of one process. It is not thread-safe. */
struct operand_finder;

struct operand_finder *operand_finder_new(void);
void operand_finder_free(struct operand_finder *finder);

struct operand {
	uint64_t address; /* 0 if none can be named */
	bool is_guess;	  /* one of several that were as likely */
	bool is_cached;	  /* its line is sampled again and again, so this was no miss */
};

/* This reads the process's memory, which the process can delay without limit. */
struct operand operand_find(struct operand_finder *finder, const struct interrupt *interrupt,
			    const struct address_space *space);

/*
 * operand.h - the data address that an interrupted thread was waiting for.
 *
 * An interrupt tends to land just after the load that held the core up, so that instruction is
 * decoded and its operand worked out (see recipe.h). Where there is none, a register
 * that points into the process's data and changes from sample to sample is the next best guess.
 */
#pragma once

#include <linux/perf_event.h>

#include "server/sources/recipe.h"
#include "server/workload/layout.h"

/* For sample_regs_user; 0 on an architecture that is not supported. */
extern const uint64_t operand_register_mask;

/* As perf gives it for that mask. */
struct interrupt {
	uint64_t abi; /* PERF_SAMPLE_REGS_ABI_32 or _64 */
	uint64_t registers[REGISTERS];
};

struct address_space {
	int memory; /* /proc/PID/mem, or negative if it is not to be read */
	const mapping_list *mappings;
};

/* It remembers the code of one process. */
struct operand_finder;

struct operand_finder *operand_finder_new(void);
void operand_finder_free(struct operand_finder *finder);

struct operand {
	uint64_t address; /* 0 if none can be named */
	bool is_guess;	  /* one of several that were as likely */
	bool is_cached;	  /* its line is sampled again and again, so this was no miss */
};

/* The process can delay this for as long as it likes. */
struct operand operand_find(struct operand_finder *finder, const struct interrupt *interrupt,
			    const struct address_space *space);

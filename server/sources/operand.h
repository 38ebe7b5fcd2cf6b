/*
 * operand.h - the data address that an interrupted thread was waiting for.
 *
 * An interrupt tends to land just after the load that held the core up, so that instruction is
 * decoded and its operand worked out (see recipe.h). Where there is none, a register
 * that points into the process's data and changes from sample to sample is the next best guess.
 */
#pragma once

#include "server/workload/layout.h"

/* For sample_regs_user; 0 on an architecture that is not supported. */
extern const uint64_t operand_register_mask;

struct operand_finder;

/* `dir` is the process's directory in procfs, and must stay open. */
struct operand_finder *operand_finder_new(int dir);
void operand_finder_free(struct operand_finder *finder);
/* Code may have been replaced. */
void operand_finder_forget(struct operand_finder *finder);

/* `registers` are as perf gives them for the mask. Returns 0 if no address can be named. */
uint64_t operand_find(struct operand_finder *finder, const uint64_t *registers,
		      const mapping_list *mappings);
uint64_t operand_instruction_address(const uint64_t *registers);

/*
 * recipe.h - how to work out an earlier access's address from the registers at an interrupt.
 *
 * By then the load may have overwritten its own base or index, and later instructions may have
 * too. What was lost is computed again from the instructions that led up to the load, or failing
 * that the load's next address is, from the rest of its loop.
 */
#pragma once

#include <stdbool.h>

#include "common/macros.h"

/* The order in which perf gives the sampled registers. */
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
	REGISTERS = R8 + 8
};

enum {
	RECIPE_STEPS = 8,
	RECIPE_BYTES_BEFORE = 64,
	RECIPE_BYTES_AFTER = 96,
};

/* Inputs are registers or, from REGISTERS up, the results of earlier steps. */
struct step {
	int32_t constant;
	int8_t base, index;
	uint8_t operation : 4, scale : 4;
	uint8_t bits : 7; /* of the result, before it is extended */
	bool is_signed : 1;
};

struct recipe {
	struct step steps[RECIPE_STEPS];
	uint8_t count; /* 0 if no address can be named */
};

/* Code around an interrupt, which came before the instruction at `ip`. */
struct code {
	const uint8_t *bytes;
	size_t size, ip;
	bool is_32_bit;
};

/* For the access that the thread had most likely been waiting for, and for the one it was at. */
void recipes_write(struct recipe *earlier, struct step *current, const struct code *code);

typedef bool memory_reader(void *context, uint64_t address, void *value, size_t size);

/* Returns 0 if there are no steps, or if memory that they need cannot be read. */
uint64_t recipe_follow(const struct step *steps, unsigned count, const uint64_t *registers,
		       memory_reader *read, void *context);

/*
 * address_expr.h - recovering an earlier access's address from the registers at an interrupt.
 *
 * The idea. By the time of the interrupt, the load may have overwritten its own base or index, as
 * `mov rax, [rax]` does, and later instructions may have done so too. So the code is sliced
 * backwards from the load into a small expression over the sampled registers. For each register
 * that the address needs, the first of these that works is used:
 * 1. The sampled value, if nothing has written the register since.
 * 2. The sampled value less the constants added since, as for a pointer that steps along.
 * 3. The instruction that computed it, whose own inputs are found in the same way. This may read a
 *    pointer or an index from memory again.
 *
 * If the address is lost for good, the expression gives the next address that the same load will
 * use, by following its loop forwards. That access is likely to cost as much.
 *
 * Invariants: building an expression needs only code bytes, so it can be cached by instruction
 * address. A step refers only to registers and to earlier steps, and the last step is the address.
 *
 * The branches taken are not known, so the result is a good guess and not a proof. Its accuracy is
 * measured by `make bench ONLY=sampling`.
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
	/* More steps recover addresses from longer computations, and enlarge each cached site. */
	MAX_EXPR_STEPS = 8,
	/*
	 * The code that is read around an interrupt. More sees longer loops, and decodes for
	 * longer.
	 */
	CODE_BYTES_BEFORE = 64,
	CODE_BYTES_AFTER = 96,
};

/*
 * One operation. `base` and `index` name registers or, from REGISTERS up, the results of earlier
 * steps. They are negative if absent.
 */
struct step {
	int32_t constant;
	int8_t base, index;
	uint8_t operation : 4, scale : 4;
	uint8_t bits : 7; /* of the result, before it is extended */
	bool is_signed : 1;
};

struct address_expr {
	struct step steps[MAX_EXPR_STEPS];
	uint8_t count; /* 0 if no address can be named */
};

/* The code around an interrupt. `ip` is the offset of the instruction that was about to run. */
struct code {
	const uint8_t *bytes;
	size_t size, ip;
	bool is_32_bit;
};

/*
 * Build two expressions: `earlier` for the access that the thread was most likely waiting for, and
 * `current` for the access of the instruction that was about to run.
 */
void address_expr_build(struct address_expr *earlier, struct step *current,
			const struct code *code);

typedef bool memory_reader(void *context, uint64_t address, void *value, size_t size);

/* Returns 0 if there are no steps, or if memory that they need cannot be read. */
uint64_t address_expr_evaluate(const struct step *steps, unsigned count, const uint64_t *registers,
			       memory_reader *read, void *context);

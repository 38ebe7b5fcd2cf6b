#include "server/sources/address_expr.h"

#include <Zydis/Zydis.h>
#include <string.h>

enum operation {
	SUM,  /* base + index * scale + constant */
	LOAD, /* from that address */
	DIFFERENCE,
	PRODUCT,
	SHIFT_LEFT,
	SHIFT_RIGHT,
	SHIFT_SIGNED,
	MASK,
};

enum {
	/*
	 * Inputs that are no register or step: the operand has none, or its value cannot be
	 * recovered.
	 */
	ABSENT = -1,
	LOST = -2,
	MAX_INSTRUCTIONS = 24,
	/*
	 * How many instructions before the interrupt are searched for an access. A few may retire
	 * along with the load, and a branch always retires with its compare. More finds an address
	 * for more samples, and blames more loads that did not stall.
	 */
	LOOK_BACK = 4,
};

struct instruction {
	ZydisDecodedInstruction decoded;
	ZydisDecodedOperand operands[ZYDIS_MAX_OPERAND_COUNT];
	int end; /* relative to the interrupt */
};

/* The instructions that are thought to have run last, oldest first, and the expression so far. */
struct trace {
	ZydisDecoder decoder;
	struct instruction instructions[MAX_INSTRUCTIONS];
	int count;
	bool ahead; /* these follow the interrupt, instead of leading up to it */
	struct address_expr address_expr;
	int attempts; /* at recomputing, which would otherwise branch without bound */
};

/*
 * A register's position in a sample. LOST for one that is not sampled, such as a vector register.
 */
static int register_slot(ZydisRegister name)
{
	static const int8_t legacy[] = { AX, CX, DX, BX, SP, BP, SI, DI };

	if (name == ZYDIS_REGISTER_NONE)
		return ABSENT;
	if (name == ZYDIS_REGISTER_RIP)
		return IP;
	name = ZydisRegisterGetLargestEnclosing(ZYDIS_MACHINE_MODE_LONG_64, name);
	if (name < ZYDIS_REGISTER_RAX || name > ZYDIS_REGISTER_R15)
		return LOST;
	return name >= ZYDIS_REGISTER_R8 ? R8 + (int)(name - ZYDIS_REGISTER_R8)
					 : legacy[name - ZYDIS_REGISTER_RAX];
}

static bool writes(const struct instruction *instruction, int slot)
{
	for (int i = 0; i < instruction->decoded.operand_count; i++) {
		const ZydisDecodedOperand *operand = &instruction->operands[i];

		if (operand->type == ZYDIS_OPERAND_TYPE_REGISTER &&
		    operand->actions & ZYDIS_OPERAND_ACTION_MASK_WRITE &&
		    register_slot(operand->reg.value) == slot)
			return true;
	}
	return false;
}

/* Append a step, and return the input that names its result, or LOST. */
static int add_step(struct trace *trace, struct step step)
{
	if (step.base == LOST || step.index == LOST || trace->address_expr.count == MAX_EXPR_STEPS)
		return LOST;
	trace->address_expr.steps[trace->address_expr.count] = step;
	return REGISTERS + trace->address_expr.count++;
}

/* Whether the instruction only moves a pointer along, and by how much. */
static bool find_stride(const struct instruction *instruction, int64_t *stride)
{
	ZydisMnemonic mnemonic = instruction->decoded.mnemonic;
	const ZydisDecodedOperand *source = &instruction->operands[1];
	bool by_one = mnemonic == ZYDIS_MNEMONIC_INC || mnemonic == ZYDIS_MNEMONIC_DEC;

	if (!by_one && ((mnemonic != ZYDIS_MNEMONIC_ADD && mnemonic != ZYDIS_MNEMONIC_SUB) ||
			source->type != ZYDIS_OPERAND_TYPE_IMMEDIATE))
		return false;
	*stride = by_one ? 1 : source->imm.value.s;
	if (mnemonic == ZYDIS_MNEMONIC_DEC || mnemonic == ZYDIS_MNEMONIC_SUB)
		*stride = -*stride;
	return true;
}

/* A register's value before `position`, if only constants have been added to it since. */
static int undo_strides(struct trace *trace, int slot, int position)
{
	int64_t moved = 0, stride = 0;

	for (; position < trace->count; position++) {
		if (!writes(&trace->instructions[position], slot))
			continue;
		if (!find_stride(&trace->instructions[position], &stride))
			return LOST;
		moved += stride;
	}
	if (!moved)
		return slot;
	return add_step(trace, (struct step){ -moved, slot, ABSENT, SUM, .bits = 64 });
}

static int recompute(struct trace *trace, int position);

/* The input that holds a register's value from before the instruction at `position`, or LOST. */
static int value_before(struct trace *trace, ZydisRegister name, int position)
{
	int slot = register_slot(name);

	if (slot == ABSENT || slot == IP)
		return slot;
	/* AH to BH lie in the middle of their registers, which no step can express. */
	if (slot == LOST || (name >= ZYDIS_REGISTER_AH && name <= ZYDIS_REGISTER_BH))
		return LOST;
	if (!trace->ahead) {
		int input = undo_strides(trace, slot, position);

		if (input != LOST)
			return input;
	}
	while (position--) {
		const struct instruction *writer = &trace->instructions[position];

		if (!writes(writer, slot))
			continue;
		/* Only an instruction's main result can be computed again, not a side effect. */
		if (register_slot(writer->operands[0].reg.value) != slot)
			return LOST;
		return recompute(trace, position);
	}
	/* Looking ahead, a register that nothing has written yet still has its sampled value. */
	return trace->ahead ? slot : LOST;
}

/* A step for the address of a memory operand. */
static struct step address_step(struct trace *trace, const ZydisDecodedOperand *memory,
				int position)
{
	struct step step = { memory->mem.disp.value, .scale = memory->mem.scale,
			     .bits = trace->instructions[position].decoded.address_width };

	step.base = value_before(trace, memory->mem.base, position);
	step.index = value_before(trace, memory->mem.index, position);
	if (step.base == IP)
		step.constant += trace->instructions[position].end;
	/* The bases of FS and GS are not in the sample. */
	if (memory->mem.segment == ZYDIS_REGISTER_FS || memory->mem.segment == ZYDIS_REGISTER_GS)
		step.base = LOST;
	return step;
}

/* A step for the value of a register or memory operand. */
static struct step copy_step(struct trace *trace, const ZydisDecodedOperand *source, int position)
{
	struct step step = { .base = LOST, .index = ABSENT };

	if (source->type == ZYDIS_OPERAND_TYPE_MEMORY) {
		step = address_step(trace, source, position);
		step.operation = LOAD;
	} else if (source->type == ZYDIS_OPERAND_TYPE_REGISTER) {
		step.base = value_before(trace, source->reg.value, position);
	}
	step.bits = MIN(source->size, 64);
	return step;
}

static struct step arithmetic_step(struct trace *trace, enum operation operation, int position)
{
	const struct instruction *instruction = &trace->instructions[position];
	const ZydisDecodedOperand *right =
		&instruction->operands[instruction->decoded.operand_count_visible - 1];
	struct step step = { .base = LOST, .index = ABSENT, .operation = operation, .scale = 1 };

	if (right == instruction->operands || right[-1].type != ZYDIS_OPERAND_TYPE_REGISTER)
		return step;
	step.base = value_before(trace, right[-1].reg.value, position);
	step.bits = right[-1].size;
	if (right->type == ZYDIS_OPERAND_TYPE_IMMEDIATE)
		step.constant = right->imm.value.s;
	else if (right->type == ZYDIS_OPERAND_TYPE_REGISTER)
		step.index = value_before(trace, right->reg.value, position);
	else
		step.index = add_step(trace, copy_step(trace, right, position));
	return step;
}

/*
 * A step for the result of the instruction at `position`, or LOST if it is not one of the moves and
 * arithmetic that compilers build addresses with.
 */
static int recompute(struct trace *trace, int position)
{
	static const ZydisMnemonic arithmetic[] = {
		[SUM] = ZYDIS_MNEMONIC_ADD,	    [DIFFERENCE] = ZYDIS_MNEMONIC_SUB,
		[PRODUCT] = ZYDIS_MNEMONIC_IMUL,    [SHIFT_LEFT] = ZYDIS_MNEMONIC_SHL,
		[SHIFT_RIGHT] = ZYDIS_MNEMONIC_SHR, [SHIFT_SIGNED] = ZYDIS_MNEMONIC_SAR,
		[MASK] = ZYDIS_MNEMONIC_AND,
	};
	const struct instruction *instruction = &trace->instructions[position];
	const ZydisDecodedOperand *target = instruction->operands, *source = target + 1;
	ZydisMnemonic mnemonic = instruction->decoded.mnemonic;
	bool is_signed = mnemonic == ZYDIS_MNEMONIC_MOVSXD || mnemonic == ZYDIS_MNEMONIC_CDQE;
	struct step step = { .base = LOST };

	if (target->type != ZYDIS_OPERAND_TYPE_REGISTER || target->size < 32 ||
	    ++trace->attempts > MAX_EXPR_STEPS)
		return LOST;
	if (mnemonic == ZYDIS_MNEMONIC_LEA) {
		step = address_step(trace, source, position);
		step.bits = target->size;
	} else if (is_signed || mnemonic == ZYDIS_MNEMONIC_MOV ||
		   mnemonic == ZYDIS_MNEMONIC_MOVZX) {
		step = copy_step(trace, source, position);
		step.is_signed = is_signed;
	}
	for (size_t operation = 0; operation < ARRAY_SIZE(arithmetic); operation++)
		if (mnemonic == arithmetic[operation])
			step = arithmetic_step(trace, operation, position);
	return add_step(trace, step);
}

/* The stack, globals and thread-local data are nearly always cached, so they do not count. */
static const ZydisDecodedOperand *data_operand(const struct instruction *instruction)
{
	for (int i = 0; i < instruction->decoded.operand_count; i++) {
		const ZydisDecodedOperand *operand = &instruction->operands[i];

		if (operand->type == ZYDIS_OPERAND_TYPE_MEMORY &&
		    operand->mem.type == ZYDIS_MEMOP_TYPE_MEM &&
		    instruction->decoded.mnemonic != ZYDIS_MNEMONIC_NOP &&
		    operand->mem.segment != ZYDIS_REGISTER_FS &&
		    operand->mem.segment != ZYDIS_REGISTER_GS &&
		    register_slot(operand->mem.base) != SP &&
		    operand->mem.base != ZYDIS_REGISTER_RIP &&
		    (operand->mem.base || operand->mem.index))
			return operand;
	}
	return NULL;
}

/*
 * Whether the expression reads a stack slot that will be stale. Memory is read up to a round after
 * the interrupt, when a slot will hold something else. The exception is an array's base, which a
 * loop keeps there.
 */
static bool needs_fresh_stack(const struct address_expr *address_expr)
{
	const struct step *last = &address_expr->steps[address_expr->count - 1];

	for (const struct step *step = address_expr->steps; step < last; step++)
		if (step->operation == LOAD && step->base == SP &&
		    (last->base != REGISTERS + step - address_expr->steps || last->index == ABSENT))
			return true;
	return false;
}

static bool decode(const struct trace *trace, const struct code *code, size_t at, size_t end,
		   struct instruction *instruction)
{
	if (ZYAN_FAILED(ZydisDecoderDecodeFull(&trace->decoder, code->bytes + at, end - at,
					       &instruction->decoded, instruction->operands)))
		return false;
	instruction->end = (int)(at + instruction->decoded.length - code->ip);
	return true;
}

/* What comes next in memory is reached from elsewhere, or after unknown code has run. */
static bool breaks_flow(const struct instruction *instruction)
{
	ZydisInstructionCategory category = instruction->decoded.meta.category;

	return category == ZYDIS_CATEGORY_UNCOND_BR || category == ZYDIS_CATEGORY_CALL ||
	       category == ZYDIS_CATEGORY_RET || category == ZYDIS_CATEGORY_SYSCALL;
}

/*
 * If the interrupt is at the head of a short loop, what ran last is the loop's body. Decode
 * forwards in search of a branch back to the interrupt. False if there is none.
 */
static bool decode_loop_body(struct trace *trace, const struct code *code)
{
	trace->count = 0;
	for (size_t at = code->ip; trace->count < MAX_INSTRUCTIONS;) {
		struct instruction *next = &trace->instructions[trace->count++];

		if (!decode(trace, code, at, code->size, next))
			return false;
		if (next->decoded.raw.imm[0].is_relative &&
		    next->end + next->decoded.raw.imm[0].value.s == 0)
			return true;
		if (breaks_flow(next))
			return false;
		at += next->decoded.length;
	}
	return false;
}

/*
 * Decode from `at`, and keep what follows the last break in the flow. False unless an instruction
 * ends exactly at the interrupt.
 */
static bool decode_from(struct trace *trace, const struct code *code, size_t at)
{
	for (trace->count = 0; at < code->ip;) {
		if (trace->count == MAX_INSTRUCTIONS)
			return false;

		struct instruction *next = &trace->instructions[trace->count];

		if (!decode(trace, code, at, code->ip, next))
			return false;
		at += next->decoded.length;
		trace->count = breaks_flow(next) ? 0 : trace->count + 1;
	}
	return true;
}

/*
 * x86 cannot be decoded backwards, but decoding forwards from any byte soon falls into step. So try
 * each starting offset until one ends at the interrupt.
 */
static void decode_preceding(struct trace *trace, const struct code *code)
{
	if (decode_loop_body(trace, code))
		return;
	for (size_t first = 0; !decode_from(trace, code, first);)
		first++;
}

/*
 * Follow the loop forwards, up to the next run of the instruction that ends at `end`. A conditional
 * branch is taken only if it leads back to that instruction or before it.
 */
static bool decode_next_iteration(struct trace *trace, const struct code *code, int end)
{
	trace->ahead = true;
	trace->count = 0;
	for (size_t at = code->ip; at < code->size && trace->count < MAX_INSTRUCTIONS;) {
		struct instruction *next = &trace->instructions[trace->count++];

		if (!decode(trace, code, at, code->size, next))
			return false;
		if (next->end == end)
			return true;

		int64_t jump =
			next->decoded.raw.imm[0].is_relative ? next->decoded.raw.imm[0].value.s : 0;
		bool always = next->decoded.meta.category == ZYDIS_CATEGORY_UNCOND_BR;

		if (breaks_flow(next) && !(always && jump))
			return false;
		at += next->decoded.length + (always || next->end + jump < end ? jump : 0);
	}
	return false;
}

/* Build the expression for the access at `position`. On failure it is left empty. */
static bool try_access(struct trace *trace, int position)
{
	const ZydisDecodedOperand *memory = data_operand(&trace->instructions[position]);

	trace->attempts = 0;
	if (memory && add_step(trace, address_step(trace, memory, position)) != LOST &&
	    !needs_fresh_stack(&trace->address_expr))
		return true;
	trace->address_expr.count = 0;
	return false;
}

/* The register that holds what a pointer chase such as `mov rax, [rax + 8]` fetched, or LOST. */
static int next_node(const struct trace *trace, int position)
{
	const struct instruction *load = &trace->instructions[position];
	const ZydisDecodedOperand *target = load->operands, *source = target + 1;

	if (load->decoded.mnemonic != ZYDIS_MNEMONIC_MOV ||
	    target->type != ZYDIS_OPERAND_TYPE_REGISTER || source->mem.index ||
	    target->reg.value != source->mem.base)
		return LOST;
	while (++position < trace->count)
		if (writes(&trace->instructions[position], register_slot(target->reg.value)))
			return LOST;
	return register_slot(target->reg.value);
}

/*
 * Use the access's own address, or else the one it will use in the next iteration, or else the node
 * that it has just fetched.
 */
static void describe_access(struct trace *trace, const struct code *code, int position)
{
	int node = next_node(trace, position), end = trace->instructions[position].end;

	if (try_access(trace, position))
		return;
	if (decode_next_iteration(trace, code, end) && try_access(trace, trace->count - 1))
		return;
	add_step(trace, (struct step){ 0, node, ABSENT, SUM, .bits = 64 });
}

void address_expr_build(struct address_expr *earlier, struct step *current, const struct code *code)
{
	struct trace trace;
	struct instruction *first = trace.instructions;
	const ZydisDecodedOperand *memory;

	if (code->is_32_bit)
		ZydisDecoderInit(&trace.decoder, ZYDIS_MACHINE_MODE_LONG_COMPAT_32,
				 ZYDIS_STACK_WIDTH_32);
	else
		ZydisDecoderInit(&trace.decoder, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64);
	trace.count = trace.attempts = trace.address_expr.count = 0;
	trace.ahead = false;
	*current = (struct step){ .base = ABSENT, .index = ABSENT, .bits = 64 };
	if (decode(&trace, code, code->ip, code->size, first) && (memory = data_operand(first))) {
		*current = address_step(&trace, memory, 0);
		/* A string instruction is interrupted in its middle. */
		if (first->decoded.attributes & ZYDIS_ATTRIB_HAS_REP) {
			*earlier = (struct address_expr){ { *current }, 1 };
			return;
		}
	}
	decode_preceding(&trace, code);
	for (int position = trace.count; position-- > MAX(trace.count - LOOK_BACK, 0);) {
		if (data_operand(&trace.instructions[position])) {
			describe_access(&trace, code, position);
			break;
		}
	}
	*earlier = trace.address_expr;
}

/* Truncate to `bits`, and extend to 64 bits again. */
static uint64_t extend(uint64_t value, unsigned bits, bool is_signed)
{
	value <<= 64 - bits;
	return is_signed ? (uint64_t)((int64_t)value >> (64 - bits)) : value >> (64 - bits);
}

static uint64_t calculate(const struct step *step, uint64_t left, uint64_t right)
{
	unsigned shift = right & (step->bits - 1);

	switch (step->operation) {
	case DIFFERENCE:
		return left - right;
	case PRODUCT:
		return left * right;
	case SHIFT_LEFT:
		return left << shift;
	case SHIFT_RIGHT:
		return extend(left, step->bits, false) >> shift;
	case SHIFT_SIGNED:
		return (int64_t)extend(left, step->bits, true) >> shift;
	case MASK:
		return left & right;
	default:
		return left + right;
	}
}

uint64_t address_expr_evaluate(const struct step *steps, unsigned count, const uint64_t *registers,
			       memory_reader *read, void *context)
{
	uint64_t inputs[REGISTERS + MAX_EXPR_STEPS], value = 0;

	memcpy(inputs, registers, REGISTERS * sizeof(*inputs));
	for (const struct step *step = steps; step < steps + count; step++) {
		uint64_t index = step->index < 0 ? 0 : inputs[step->index] * step->scale;

		value = calculate(step, step->base < 0 ? 0 : inputs[step->base],
				  index + step->constant);
		if (step->operation == LOAD && !read(context, value, &value, step->bits / 8))
			return 0;
		value = extend(value, step->bits, step->is_signed);
		inputs[REGISTERS + (step - steps)] = value;
	}
	return value;
}

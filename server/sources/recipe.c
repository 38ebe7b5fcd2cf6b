#include "server/sources/recipe.h"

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
struct history {
	ZydisDecoder decoder;
	struct instruction instructions[MAX_INSTRUCTIONS];
	int count;
	bool ahead; /* these follow the interrupt, instead of leading up to it */
	struct recipe recipe;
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
static int add_step(struct history *history, struct step step)
{
	if (step.base == LOST || step.index == LOST || history->recipe.count == RECIPE_STEPS)
		return LOST;
	history->recipe.steps[history->recipe.count] = step;
	return REGISTERS + history->recipe.count++;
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
static int wind_back(struct history *history, int slot, int position)
{
	int64_t moved = 0, stride = 0;

	for (; position < history->count; position++) {
		if (!writes(&history->instructions[position], slot))
			continue;
		if (!find_stride(&history->instructions[position], &stride))
			return LOST;
		moved += stride;
	}
	return moved ? add_step(history, (struct step){ -moved, slot, ABSENT, SUM, .bits = 64 })
		     : slot;
}

static int recompute(struct history *history, int position);

/* The input that holds a register's value from before the instruction at `position`, or LOST. */
static int value_before(struct history *history, ZydisRegister name, int position)
{
	int slot = register_slot(name);

	if (slot < 0 || slot == IP || (name >= ZYDIS_REGISTER_AH && name <= ZYDIS_REGISTER_BH))
		return slot == ABSENT || slot == IP ? slot : LOST;

	int input = history->ahead ? LOST : wind_back(history, slot, position);

	while (input == LOST && position--)
		if (writes(&history->instructions[position], slot))
			return register_slot(
				       history->instructions[position].operands[0].reg.value) ==
					       slot
				       ? recompute(history, position)
				       : LOST;
	return history->ahead ? slot : input;
}

/* A step for the address of a memory operand. */
static struct step address_step(struct history *history, const ZydisDecodedOperand *memory,
				int position)
{
	struct step step = { memory->mem.disp.value, .scale = memory->mem.scale,
			     .bits = history->instructions[position].decoded.address_width };

	step.base = value_before(history, memory->mem.base, position);
	step.index = value_before(history, memory->mem.index, position);
	if (step.base == IP)
		step.constant += history->instructions[position].end;
	/* The bases of FS and GS are not in the sample. */
	if (memory->mem.segment == ZYDIS_REGISTER_FS || memory->mem.segment == ZYDIS_REGISTER_GS)
		step.base = LOST;
	return step;
}

/* A step for the value of a register or memory operand. */
static struct step copy_step(struct history *history, const ZydisDecodedOperand *source,
			     int position)
{
	struct step step = { .base = LOST, .index = ABSENT };

	if (source->type == ZYDIS_OPERAND_TYPE_MEMORY) {
		step = address_step(history, source, position);
		step.operation = LOAD;
	} else if (source->type == ZYDIS_OPERAND_TYPE_REGISTER) {
		step.base = value_before(history, source->reg.value, position);
	}
	step.bits = MIN(source->size, 64);
	return step;
}

static struct step arithmetic_step(struct history *history, enum operation operation, int position)
{
	const struct instruction *instruction = &history->instructions[position];
	const ZydisDecodedOperand *right =
		&instruction->operands[instruction->decoded.operand_count_visible - 1];
	struct step step = { .base = LOST, .index = ABSENT, .operation = operation, .scale = 1 };

	if (right == instruction->operands || right[-1].type != ZYDIS_OPERAND_TYPE_REGISTER)
		return step;
	step.base = value_before(history, right[-1].reg.value, position);
	step.bits = right[-1].size;
	if (right->type == ZYDIS_OPERAND_TYPE_IMMEDIATE)
		step.constant = right->imm.value.s;
	else if (right->type == ZYDIS_OPERAND_TYPE_REGISTER)
		step.index = value_before(history, right->reg.value, position);
	else
		step.index = add_step(history, copy_step(history, right, position));
	return step;
}

/*
 * A step for the result of the instruction at `position`, or LOST if it is not one of the moves and
 * arithmetic that compilers build addresses with.
 */
static int recompute(struct history *history, int position)
{
	static const ZydisMnemonic arithmetic[] = {
		[SUM] = ZYDIS_MNEMONIC_ADD,	    [DIFFERENCE] = ZYDIS_MNEMONIC_SUB,
		[PRODUCT] = ZYDIS_MNEMONIC_IMUL,    [SHIFT_LEFT] = ZYDIS_MNEMONIC_SHL,
		[SHIFT_RIGHT] = ZYDIS_MNEMONIC_SHR, [SHIFT_SIGNED] = ZYDIS_MNEMONIC_SAR,
		[MASK] = ZYDIS_MNEMONIC_AND,
	};
	const struct instruction *instruction = &history->instructions[position];
	const ZydisDecodedOperand *target = instruction->operands, *source = target + 1;
	ZydisMnemonic mnemonic = instruction->decoded.mnemonic;
	bool is_signed = mnemonic == ZYDIS_MNEMONIC_MOVSXD || mnemonic == ZYDIS_MNEMONIC_CDQE;
	struct step step = { .base = LOST };

	if (target->type != ZYDIS_OPERAND_TYPE_REGISTER || target->size < 32 ||
	    ++history->attempts > RECIPE_STEPS)
		return LOST;
	if (mnemonic == ZYDIS_MNEMONIC_LEA) {
		step = address_step(history, source, position);
		step.bits = target->size;
	} else if (is_signed || mnemonic == ZYDIS_MNEMONIC_MOV ||
		   mnemonic == ZYDIS_MNEMONIC_MOVZX) {
		step = copy_step(history, source, position);
		step.is_signed = is_signed;
	}
	for (size_t operation = 0; operation < ARRAY_SIZE(arithmetic); operation++)
		if (mnemonic == arithmetic[operation])
			step = arithmetic_step(history, operation, position);
	return add_step(history, step);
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
static bool needs_fresh_stack(const struct recipe *recipe)
{
	const struct step *last = &recipe->steps[recipe->count - 1];

	for (const struct step *step = recipe->steps; step < last; step++)
		if (step->operation == LOAD && step->base == SP &&
		    (last->base != REGISTERS + step - recipe->steps || last->index == ABSENT))
			return true;
	return false;
}

static bool decode(const struct history *history, const struct code *code, size_t at, size_t end,
		   struct instruction *instruction)
{
	if (ZYAN_FAILED(ZydisDecoderDecodeFull(&history->decoder, code->bytes + at, end - at,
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
static bool recall_loop(struct history *history, const struct code *code)
{
	history->count = 0;
	for (size_t at = code->ip; history->count < MAX_INSTRUCTIONS;) {
		struct instruction *next = &history->instructions[history->count++];

		if (!decode(history, code, at, code->size, next))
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
static bool recall_from(struct history *history, const struct code *code, size_t at)
{
	for (history->count = 0; at < code->ip;) {
		if (history->count == MAX_INSTRUCTIONS)
			return false;

		struct instruction *next = &history->instructions[history->count];

		if (!decode(history, code, at, code->ip, next))
			return false;
		at += next->decoded.length;
		history->count = breaks_flow(next) ? 0 : history->count + 1;
	}
	return true;
}

/*
 * x86 cannot be decoded backwards, but decoding forwards from any byte soon falls into step. So try
 * each starting offset until one ends at the interrupt.
 */
static void recall(struct history *history, const struct code *code)
{
	if (recall_loop(history, code))
		return;
	for (size_t first = 0; !recall_from(history, code, first);)
		first++;
}

/*
 * Follow the loop forwards, up to the next run of the instruction that ends at `end`. A conditional
 * branch is taken only if it leads back to that instruction or before it.
 */
static bool foresee(struct history *history, const struct code *code, int end)
{
	history->ahead = true;
	history->count = 0;
	for (size_t at = code->ip; at < code->size && history->count < MAX_INSTRUCTIONS;) {
		struct instruction *next = &history->instructions[history->count++];

		if (!decode(history, code, at, code->size, next))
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
static bool try_access(struct history *history, int position)
{
	const ZydisDecodedOperand *memory = data_operand(&history->instructions[position]);

	history->attempts = 0;
	if (memory && add_step(history, address_step(history, memory, position)) != LOST &&
	    !needs_fresh_stack(&history->recipe))
		return true;
	history->recipe.count = 0;
	return false;
}

/* The register that holds what a pointer chase such as `mov rax, [rax + 8]` fetched, or LOST. */
static int next_node(const struct history *history, int position)
{
	const struct instruction *load = &history->instructions[position];
	const ZydisDecodedOperand *target = load->operands, *source = target + 1;

	if (load->decoded.mnemonic != ZYDIS_MNEMONIC_MOV ||
	    target->type != ZYDIS_OPERAND_TYPE_REGISTER || source->mem.index ||
	    target->reg.value != source->mem.base)
		return LOST;
	while (++position < history->count)
		if (writes(&history->instructions[position], register_slot(target->reg.value)))
			return LOST;
	return register_slot(target->reg.value);
}

/*
 * Use the access's own address, or else the one it will use in the next iteration, or else the node
 * that it has just fetched.
 */
static void describe_access(struct history *history, const struct code *code, int position)
{
	int node = next_node(history, position), end = history->instructions[position].end;

	if (!try_access(history, position) &&
	    !(foresee(history, code, end) && try_access(history, history->count - 1)))
		add_step(history, (struct step){ 0, node, ABSENT, SUM, .bits = 64 });
}

void recipes_write(struct recipe *earlier, struct step *current, const struct code *code)
{
	struct history history;
	struct instruction *first = history.instructions;
	const ZydisDecodedOperand *memory;

	if (code->is_32_bit)
		ZydisDecoderInit(&history.decoder, ZYDIS_MACHINE_MODE_LONG_COMPAT_32,
				 ZYDIS_STACK_WIDTH_32);
	else
		ZydisDecoderInit(&history.decoder, ZYDIS_MACHINE_MODE_LONG_64,
				 ZYDIS_STACK_WIDTH_64);
	history.count = history.attempts = history.recipe.count = 0;
	history.ahead = false;
	*current = (struct step){ .base = ABSENT, .index = ABSENT, .bits = 64 };
	if (decode(&history, code, code->ip, code->size, first) && (memory = data_operand(first))) {
		*current = address_step(&history, memory, 0);
		/* A string instruction is interrupted in its middle. */
		if (first->decoded.attributes & ZYDIS_ATTRIB_HAS_REP) {
			*earlier = (struct recipe){ { *current }, 1 };
			return;
		}
	}
	recall(&history, code);
	for (int position = history.count; position-- > MAX(history.count - LOOK_BACK, 0);) {
		if (data_operand(&history.instructions[position])) {
			describe_access(&history, code, position);
			break;
		}
	}
	*earlier = history.recipe;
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

uint64_t recipe_follow(const struct step *steps, unsigned count, const uint64_t *registers,
		       memory_reader *read, void *context)
{
	uint64_t inputs[REGISTERS + RECIPE_STEPS], value = 0;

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

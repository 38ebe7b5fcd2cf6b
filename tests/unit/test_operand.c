/* Finding the address of a load from the registers after it. The code is assembled, never run. */
#include <fcntl.h>

#include "server/sources/operand.h"
#include "tests/unit/support/unit.h"

#ifdef __x86_64__

/* Where an interrupt came. The padding keeps the snippet on one page, and apart from others. */
#define BETWEEN(before, after)                                                           \
	({                                                                               \
		uint64_t ip_;                                                            \
		__asm__("lea 9f(%%rip), %0; .pushsection .rodata; .balign 256;"          \
			".intel_syntax noprefix; .fill 64, 1, 0xc3;" before "; 9:" after \
			"; ret; .att_syntax; .popsection"                                \
			: "=r"(ip_));                                                    \
		ip_;                                                                     \
	})
#define AFTER(code) BETWEEN(code, "")
#define FIND(ip, ...) find((uint64_t[REGISTERS]){ [IP] = (ip), __VA_ARGS__ })

static struct operand_finder *finder;
static int memory;
static mapping_list mappings;
static uint64_t *words, heap;

static uint64_t find(const uint64_t *registers)
{
	struct interrupt interrupt = { .abi = PERF_SAMPLE_REGS_ABI_64 };

	memcpy(interrupt.registers, registers, sizeof(interrupt.registers));
	return operand_find(finder, &interrupt, &(struct address_space){ memory, &mappings })
		.address;
}

TEST(plain_operand)
{
	assert_int_equal(FIND(AFTER("mov rax, [rdi + rsi*8 + 16]"), [DI] = heap, [SI] = 1000),
			 heap + 8016);
}

/* Of 2,000 samples at one load, which is at one of `lines` lines, or else at a popular one. */
static unsigned found_cached(uint64_t ip, uint64_t lines, unsigned popular_in_ten)
{
	struct interrupt interrupt = { PERF_SAMPLE_REGS_ABI_64, { [IP] = ip } };
	unsigned cached = 0;

	for (uint64_t i = 0; i < 2000; i++) {
		interrupt.registers[DI] = heap + (i % 10 < popular_in_ten ? 0 : i % lines * 64);
		cached += operand_find(finder, &interrupt,
				       &(struct address_space){ memory, &mappings })
				  .is_cached;
	}
	return cached;
}

TEST(a_load_that_keeps_to_a_few_lines_is_no_miss)
{
	assert_between(found_cached(AFTER("mov rax, [rdi]"), 2000, 0), 0, 0);
	assert_between(found_cached(AFTER("mov rax, [rdi + 128000]"), 50, 0), 1900, 2000);
	assert_between(found_cached(AFTER("mov rax, [rdi + 256000]"), 2000, 4), 0, 10);
}

TEST(base_overwritten_by_the_load)
{
	assert_int_equal(FIND(AFTER("lea rax, [rdi + rdx*8]; mov rax, [rax]"), [DI] = heap,
			      [DX] = 700, [AX] = heap),
			 heap + 5600);
}

TEST(index_overwritten_by_the_load)
{
	assert_int_equal(
		FIND(AFTER("mov rax, rcx; shr rax, 4; and eax, 0xfff; mov eax, [rdi + rax*4]"),
		     [DI] = heap, [CX] = 0x7712340, [AX] = 1),
		heap + 0x234 * 4);
}

TEST(index_is_read_again_from_memory)
{
	words[3] = (uint32_t)-900;
	assert_int_equal(
		FIND(AFTER("movsxd rax, dword ptr [rsi]; add rsi, 4; mov rax, [rdi + rax*8]"),
		     [SI] = heap + 28, [DI] = heap + 80000, [AX] = 5),
		heap + 80000 - 7200);
}

TEST(lost_index_is_not_taken_from_the_loaded_value)
{
	assert_int_equal(FIND(AFTER("xor rax, rcx; mov rax, [rdi + rax*8]"), [DI] = heap, [AX] = 5),
			 0);
	assert_int_equal(FIND(AFTER("div rsi; mov rdx, [rdi + rdx*8]"), [DI] = heap, [DX] = 5), 0);
}

TEST(stack_is_trusted_only_for_an_array_base)
{
	words[1] = heap + 4096;
	assert_int_equal(
		FIND(AFTER("mov rax, [rsp + 8]; mov eax, [rax + rcx*4]"), [SP] = heap, [CX] = 10),
		heap + 4136);
	assert_int_equal(FIND(AFTER("mov rax, [rsp + 8]; mov eax, [rax]"), [SP] = heap), 0);
}

TEST(chase_names_the_next_node)
{
	assert_int_equal(FIND(AFTER("mov rax, [rax + 8]"), [AX] = heap + 640), heap + 640);
}

TEST(lost_address_gives_way_to_the_next_in_the_loop)
{
	uint64_t hashed = BETWEEN("8: mov edx, eax; bswap eax; shl rdx, 6; mov rdx, [rdi + rdx]",
				  "add eax, 5; and eax, 0xff; sub rcx, 1; jne 8b");
	uint64_t linked = BETWEEN("8: mov eax, [rdi + rax*4]", "test eax, eax; je 7f; jmp 8b; 7:");

	assert_int_equal(FIND(hashed, [DI] = heap, [AX] = 0x1120, [DX] = 7), heap + 0x25 * 64);
	assert_int_equal(FIND(linked, [DI] = heap, [AX] = 3000), heap + 12000);
}

TEST(branch_after_a_compare)
{
	assert_int_equal(FIND(AFTER("cmp [rbx + 24], rcx; je 9f"), [BX] = heap), heap + 24);
}

TEST(head_of_a_loop)
{
	assert_int_equal(FIND(BETWEEN("mov rax, [rbx]",
				      "add rax, [rdi]; add rdi, 8192; cmp rdi, rsi; jne 9b"),
			      [BX] = heap, [DI] = heap + 8200),
			 heap + 8);
}

TEST(nothing_is_known_across_a_call)
{
	assert_int_equal(FIND(AFTER("mov rax, [rbx]; call rcx"), [BX] = heap), 0);
}

TEST(string_instruction)
{
	assert_int_equal(
		FIND(BETWEEN("mov rax, [rbx]", "rep stosb"), [BX] = heap, [DI] = heap + 99),
		heap + 99);
}

TEST(moving_pointer_is_the_fallback)
{
	uint64_t ip = AFTER("nop");

	assert_int_equal(FIND(ip, [BX] = heap, [SI] = heap + 4096), 0);
	assert_int_equal(FIND(ip, [BX] = heap, [SI] = heap + 8192), heap + 8192);
}

TEST(unreadable_code)
{
	assert_int_equal(FIND(4096, [AX] = heap), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(plain_operand),
		cmocka_unit_test(a_load_that_keeps_to_a_few_lines_is_no_miss),
		cmocka_unit_test(base_overwritten_by_the_load),
		cmocka_unit_test(index_overwritten_by_the_load),
		cmocka_unit_test(index_is_read_again_from_memory),
		cmocka_unit_test(lost_index_is_not_taken_from_the_loaded_value),
		cmocka_unit_test(stack_is_trusted_only_for_an_array_base),
		cmocka_unit_test(chase_names_the_next_node),
		cmocka_unit_test(lost_address_gives_way_to_the_next_in_the_loop),
		cmocka_unit_test(branch_after_a_compare),
		cmocka_unit_test(head_of_a_loop),
		cmocka_unit_test(nothing_is_known_across_a_call),
		cmocka_unit_test(string_instruction),
		cmocka_unit_test(moving_pointer_is_the_fallback),
		cmocka_unit_test(unreadable_code),
	};
	autoclose int self = open("/proc/self", O_RDONLY | O_DIRECTORY);

	words = xcalloc(MIB, 1);
	heap = (uintptr_t)words;
	mappings_read(&mappings, self);
	memory = openat(self, "mem", O_RDONLY);
	finder = operand_finder_new();
	return cmocka_run_group_tests(tests, NULL, NULL);
}

#else

int main(void)
{
	puts("skipped: operands are decoded on x86-64 only");
}

#endif

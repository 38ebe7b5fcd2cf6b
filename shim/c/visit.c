#include "shim/c/visit.h"

#include <linux/membarrier.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "shim/c/epoch.h"
#include "shim/c/guide_map.h"
#include "shim/c/sanitizer.h"

/* Sanitizers cannot see into assembly, so their builds check the portable way. */
#if defined(__x86_64__) && __has_include(<sys/rseq.h>) && !SANITIZED
#include <sys/rseq.h>
#define HAVE_RSEQ 1
#else
#define HAVE_RSEQ 0
#endif

_Alignas(64) bool visits_possible;

static struct {
	_Alignas(64) const tobj_guide *guide;
} announced;

static bool restartable, always_possible, forbidden;

#if HAVE_RSEQ

/*
 * Test the registry entry and then run one instruction. If the kernel interrupts before that
 * instruction is done, it sends us back to the test. Leaves `owned` zero if the test failed.
 */
#define IF_STILL_OWNED(instruction)        \
	".pushsection __rseq_cs, \"aw\"\n" \
	".balign 32\n"                     \
	"9: .long 0, 0\n"                  \
	".quad 1f, 2f - 1f, 4f\n"          \
	".popsection\n"                    \
	"0: leaq 9b(%%rip), %[owned]\n"    \
	"movq %[owned], %%fs:8(%[rseq])\n" \
	"1: cmpq %[guide], (%[owner])\n"   \
	"jne 3f\n" instruction "\n"        \
	"2: jmp 5f\n"                      \
	".byte 0x0f, 0xb9, 0x3d\n"         \
	".long %c[signature]\n"            \
	"4: jmp 0b\n"                      \
	"3: xorl %k[owned], %k[owned]\n"   \
	"5:\n"
#define RSEQ_INPUTS \
	[rseq] "r"(__rseq_offset), [owner] "r"(owner), [guide] "r"(guide), [signature] "i"(RSEQ_SIG)

static bool load_if_owned(const uintptr_t *owner, tobj_guide *guide, uint64_t *word)
{
	uint64_t owned;

	__asm__ volatile(IF_STILL_OWNED("movq (%[guide]), %[word]")
			 : [owned] "=&r"(owned), [word] "=&r"(*word)
			 : RSEQ_INPUTS
			 : "memory", "cc");
	return owned;
}

static bool swap_if_owned(const uintptr_t *owner, tobj_guide *guide, uint64_t expected,
			  uint64_t word)
{
	uint64_t owned, found = expected;

	__asm__ volatile(IF_STILL_OWNED("lock cmpxchgq %[word], (%[guide])")
			 : [owned] "=&r"(owned), "+&a"(found)
			 : RSEQ_INPUTS, [word] "r"(word)
			 : "memory", "cc");
	return owned && found == expected;
}

static bool rseq_is_usable(void)
{
	return __rseq_size &&
	       syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_RSEQ, 0, 0) == 0;
}

static bool restart_visit(void)
{
	return syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ, 0, 0) == 0;
}

#else

static bool load_if_owned(const uintptr_t *owner, tobj_guide *guide, uint64_t *word)
{
	if (load_ordered(owner) != (uintptr_t)guide)
		return false;
	*word = load_acquire(&guide->word_);
	return true;
}

static bool swap_if_owned(const uintptr_t *owner, tobj_guide *guide, uint64_t expected,
			  uint64_t word)
{
	return load_ordered(owner) == (uintptr_t)guide &&
	       compare_exchange(&guide->word_, &expected, word);
}

static bool rseq_is_usable(void)
{
	return false;
}

static bool restart_visit(void)
{
	return false;
}

#endif

void visit_setup(void)
{
	restartable = rseq_is_usable();
	always_possible = !fence_all_threads();
	visits_possible = always_possible;
}

bool visits_begin(void)
{
	store_relaxed(&visits_possible, true);
	/* Without membarrier(), the program's threads fence for themselves all the time. */
	if (always_possible)
		return true;
	return fence_all_threads();
}

void visits_end(void)
{
	store_release(&visits_possible, always_possible);
}

/* A fence: either the program sees the announcement, or we see what it has changed. */
static bool announce(const tobj_guide *guide)
{
	(void)exchange(&announced.guide, guide);
	return !load_ordered(&forbidden) && guide_map_has(guide);
}

bool visit_read(struct slot slot, tobj_guide **guide, uint64_t *word)
{
	uintptr_t entry = slot.span ? load_acquire(slot.owner) : SLOT_FREE;

	if (!is_guide(entry))
		return false;
	*guide = (tobj_guide *)entry;

	bool owned = announce(*guide) && load_if_owned(slot.owner, *guide, word);

	store_release(&announced.guide, NULL);
	return owned && word_names_slot(*word, slot.start, slot.span->slot_size);
}

bool visit_swap(const uintptr_t *owner, tobj_guide *guide, uint64_t expected, uint64_t word)
{
	bool swapped = announce(guide) && swap_if_owned(owner, guide, expected, word);

	store_release(&announced.guide, NULL);
	return swapped;
}

static const tobj_guide *fence_and_look(void)
{
#if SANITIZED
	/* ThreadSanitizer knows no fences, but follows this. */
	__atomic_fetch_add(&announced.guide, 0, __ATOMIC_SEQ_CST);
#else
	__atomic_thread_fence(__ATOMIC_SEQ_CST);
#endif
	return load_acquire(&announced.guide);
}

static void await_visit(const tobj_guide *guide)
{
	while (load_acquire(&announced.guide) == guide)
		sched_yield();
}

void visit_revoke(const tobj_guide *guide)
{
	if (fence_and_look() != guide)
		return;
	if (restartable && restart_visit())
		return;
	await_visit(guide);
}

void visits_leave_range(const void *start, size_t size)
{
	const tobj_guide *guide = load_acquire(&visits_possible) ? fence_and_look() : NULL;

	if (guide && (uintptr_t)guide - (uintptr_t)start < size)
		await_visit(guide);
}

void visits_forbid(void)
{
	store_relaxed(&forbidden, true);
	visits_leave_range(NULL, SIZE_MAX);
}

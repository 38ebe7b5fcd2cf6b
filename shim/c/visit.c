#include "shim/c/visit.h"

#include <linux/membarrier.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "shim/c/epoch.h"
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

static bool restartable, always_possible;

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
	return always_possible || fence_all_threads();
}

void visits_end(void)
{
	store_release(&visits_possible, always_possible);
}

bool visit_read(const uintptr_t *owner, const char *slot, tobj_guide **guide, uint64_t *word)
{
	uintptr_t entry = load_acquire(owner);

	if (!is_guide(entry))
		return false;
	*guide = (tobj_guide *)entry;

	/* A fence: either disown() sees the announcement, or we see its change to the entry. */
	(void)exchange(&announced.guide, *guide);
	bool owned = load_if_owned(owner, *guide, word);
	store_release(&announced.guide, NULL);
	return owned && word_address(*word) == slot;
}

bool visit_swap(const uintptr_t *owner, tobj_guide *guide, uint64_t expected, uint64_t word)
{
	(void)exchange(&announced.guide, guide);
	bool swapped = swap_if_owned(owner, guide, expected, word);
	store_release(&announced.guide, NULL);
	return swapped;
}

void visit_revoke(const tobj_guide *guide)
{
#if SANITIZED
	/* ThreadSanitizer knows no fences, but follows this. */
	__atomic_fetch_add(&announced.guide, 0, __ATOMIC_SEQ_CST);
#else
	__atomic_thread_fence(__ATOMIC_SEQ_CST);
#endif
	if (load_acquire(&announced.guide) != guide || (restartable && restart_visit()))
		return;
	while (load_acquire(&announced.guide) == guide)
		sched_yield();
}

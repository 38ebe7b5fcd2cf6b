#include "server/base/self_protection.h"

#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "server/base/files.h"

/* Not -1000, so that a server that has come to hold most of the memory can still be killed. */
#define OOM_SCORE "-900"

static bool lower_oom_score(int proc)
{
	autofree char *score = read_text(proc, "self/oom_score_adj");

	/* A score other than the default was set on purpose, so leave it. */
	if (score && !atoi(score))
		return !write_text(OOM_SCORE, proc, "self/oom_score_adj");
	return score && atoi(score) < 0;
}

/*
 * Under a limit on locked memory, later allocations would start to fail. So set the limit to zero
 * for the call: it then succeeds only with CAP_IPC_LOCK, which the limit does not bind.
 */
static bool lock_memory(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_MEMLOCK, &limit))
		return false;
	if (limit.rlim_cur != RLIM_INFINITY)
		setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){ 0, limit.rlim_max });

	bool locked = !mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);

	setrlimit(RLIMIT_MEMLOCK, &limit);
	/*
	 * malloc's other arenas give memory back with MADV_DONTNEED, which fails on locked memory.
	 */
	if (locked)
		mallopt(M_ARENA_MAX, 1);
	return locked;
}

struct self_protection protect_self(int proc)
{
	return (struct self_protection){ lower_oom_score(proc), lock_memory() };
}

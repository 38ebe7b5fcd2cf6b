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

	/* Above the default, it was given on purpose. */
	if (score && !atoi(score))
		return !write_text(OOM_SCORE, proc, "self/oom_score_adj");
	return score && atoi(score) < 0;
}

/* Under a limit on locked memory, allocations would start to fail. With none, only a caller whom
 * the limit does not bind can lock. */
static bool lock_memory(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_MEMLOCK, &limit))
		return false;
	if (limit.rlim_cur != RLIM_INFINITY)
		setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){ 0, limit.rlim_max });

	bool locked = !mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);

	setrlimit(RLIMIT_MEMLOCK, &limit);
	/* Further arenas give memory back by MADV_DONTNEED, which the lock rules out. */
	if (locked)
		mallopt(M_ARENA_MAX, 1);
	return locked;
}

struct self_protection protect_self(int proc)
{
	return (struct self_protection){ lower_oom_score(proc), lock_memory() };
}

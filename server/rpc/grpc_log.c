#include "server/rpc/grpc_log.h"

#include <grpc/grpc.h>
#include <grpc/support/log.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>

#include "common/clock.h"
#include "server/base/log.h"

enum {
	LOG_LINES_A_MINUTE = 20,
	FIRST_CORE_WITH_ABSEIL_LOG = 42, /* that of gRPC 1.65 */
};

static bool logs_through_abseil(void)
{
	return strtol(grpc_version_string(), NULL, 10) >= FIRST_CORE_WITH_ABSEIL_LOG;
}

/*
 * C cannot intercept Abseil's log, so it is switched off unless the operator asks for it. This runs
 * before main(), because setenv() is not safe once there are threads.
 */
__attribute__((constructor)) static void silence_abseil(void)
{
	if (logs_through_abseil())
		setenv("GRPC_VERBOSITY", "NONE", false);
}

#ifdef HAVE_GPR_SET_LOG_FUNCTION
static void escape_and_ration(gpr_log_func_args *line)
{
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	static int64_t minute, lines;
	int64_t now = monotonic_ms() / 60000;

	pthread_mutex_lock(&lock);
	lines = now == minute ? lines + 1 : 1;
	minute = now;
	if (lines <= LOG_LINES_A_MINUTE)
		log_warning("gRPC: %s", line->message);
	pthread_mutex_unlock(&lock);
}
#endif

void grpc_log_restrain(void)
{
#ifdef HAVE_GPR_SET_LOG_FUNCTION
	if (!logs_through_abseil())
		gpr_set_log_function(escape_and_ration);
#endif
}

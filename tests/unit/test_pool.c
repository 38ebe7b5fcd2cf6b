#include "tests/unit/support/unit.h"

#include <semaphore.h>

#include "server/base/pool.h"

enum {
	STUCK_QUEUES = 5,
	PATIENCE_MS = 30000
};

struct test_job {
	struct job job;
	sem_t *gate; /* waited for, if there is one */
	unsigned done_as;
};

static unsigned nr_done;

static void work(struct job *job)
{
	sem_t *gate = container_of(job, struct test_job, job)->gate;

	if (gate)
		sem_wait(gate);
}

static void done(struct job *job)
{
	container_of(job, struct test_job, job)->done_as = ++nr_done;
}

static void submit(struct work_queue *queue, struct test_job *job, sem_t *gate)
{
	*job = (struct test_job){ .job = { .work = work, .done = done }, .gate = gate };
	work_queue_submit(queue, &job->job);
}

TEST(stuck_queues_hold_up_only_their_own_jobs)
{
	struct test_job stuck[STUCK_QUEUES], behind[STUCK_QUEUES], other;
	struct loop loop;
	struct pool pool;
	sem_t gate;

	sem_init(&gate, 0, 0);
	assert_int_equal(loop_init(&loop), 0);
	pool_start(&pool, &loop);
	for (int i = 0; i < STUCK_QUEUES; i++) {
		struct work_queue *queue = work_queue_open(&pool);

		submit(queue, &stuck[i], &gate);
		submit(queue, &behind[i], NULL);
		work_queue_close(queue);
	}

	struct work_queue *queue = work_queue_open(&pool);

	submit(queue, &other, NULL);
	while (!other.done_as)
		assert_true(loop_await_posted(&loop, PATIENCE_MS));
	assert_int_equal(other.done_as, 1);
	work_queue_close(queue);
	assert_false(pool_stop(&pool, 100));

	for (int i = 0; i < STUCK_QUEUES; i++)
		sem_post(&gate);
	assert_true(pool_stop(&pool, PATIENCE_MS));
	for (int i = 0; i < STUCK_QUEUES; i++)
		assert_true(stuck[i].done_as && behind[i].done_as > stuck[i].done_as);
	loop_destroy(&loop);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(stuck_queues_hold_up_only_their_own_jobs),
	};

	return cmocka_run_group_tests_name("pool", tests, NULL, NULL);
}

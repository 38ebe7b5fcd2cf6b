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

static void await_done(struct loop *loop, const struct test_job *job)
{
	while (!job->done_as)
		assert_true(loop_await_posted(loop, PATIENCE_MS));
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
	await_done(&loop, &other);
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

TEST(a_queue_goes_on_past_a_stuck_job_except_for_its_subject)
{
	struct test_job jobs[4];
	struct loop loop;
	struct pool pool;
	sem_t gate;

	sem_init(&gate, 0, 0);
	assert_int_equal(loop_init(&loop), 0);
	pool_start(&pool, &loop);

	struct work_queue *queue = work_queue_open(&pool);

	for (int i = 0; i < 4; i++) {
		jobs[i] = (struct test_job){ { work, done, .subject = i < 3 ? &gate : NULL },
					     .gate = i ? NULL : &gate };
		work_queue_submit(queue, &jobs[i].job);
	}
	while (!pool_is_stuck_on(&pool, &gate))
		pool_find_stuck(&pool, 0);
	await_done(&loop, &jobs[3]);
	assert_false(jobs[1].done_as || jobs[2].done_as);
	sem_post(&gate);
	await_done(&loop, &jobs[2]);
	assert_true(jobs[0].done_as < jobs[1].done_as && jobs[1].done_as < jobs[2].done_as);
	assert_false(pool_is_stuck_on(&pool, &gate));
	work_queue_close(queue);
	assert_true(pool_stop(&pool, PATIENCE_MS));
	loop_destroy(&loop);
}

/* One after another, these would be left behind only after minutes, and take every thread. */
TEST(a_user_with_many_stuck_jobs_holds_up_no_other)
{
	static struct test_job stuck[1000], other;
	struct loop loop;
	struct pool pool;
	sem_t gate;

	sem_init(&gate, 0, 0);
	assert_int_equal(loop_init(&loop), 0);
	pool_start(&pool, &loop);
	for (size_t i = 0; i <= ARRAY_SIZE(stuck); i++) {
		struct work_queue *queue = work_queue_open(&pool);
		bool last = i == ARRAY_SIZE(stuck);

		work_queue_set_user(queue, last);
		submit(queue, last ? &other : &stuck[i], last ? NULL : &gate);
		work_queue_close(queue);
	}
	await_done(&loop, &other);
	for (size_t i = 0; i < ARRAY_SIZE(stuck); i++)
		sem_post(&gate);
	assert_true(pool_stop(&pool, PATIENCE_MS));
	loop_destroy(&loop);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(stuck_queues_hold_up_only_their_own_jobs),
		cmocka_unit_test(a_queue_goes_on_past_a_stuck_job_except_for_its_subject),
		cmocka_unit_test(a_user_with_many_stuck_jobs_holds_up_no_other),
	};

	return cmocka_run_group_tests_name("pool", tests, NULL, NULL);
}

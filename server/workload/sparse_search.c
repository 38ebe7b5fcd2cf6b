#include "server/workload/sparse_search.h"

#include "common/clock.h"
#include "server/workload/locate.h"
#include "server/workload/pagemap.h"
#include "server/workload/workloads.h"

enum {
	/*
	 * A step takes this much CPU time, and rests this many times as long. Less rest finds the
	 * pages sooner, and takes more than a sixtieth of a core.
	 */
	STEP_MS = 12,
	REST = 60,
	/* The kernel's counts are rough, and include pages in mappings that cannot be accessed. */
	NOTABLE_PAGES = 256,
	MAX_FOUND = 1024,
	CHUNKS_BETWEEN_CLOCKS = 64,
};

struct step {
	struct job job;
	struct process *process;
	struct layout *layout;
	uint64_t cursor;
	VEC(uint64_t) found; /* a page in each block that has any */
	int64_t cost_ns;
};

void sparse_search_note(struct sparse_search *search, uint64_t missing)
{
	search->missing = missing;
	search->least_missing =
		search->cursor || search->at_end ? MIN(search->least_missing, missing) : missing;
	search->unexplained =
		search->at_end ? search->least_missing : MIN(search->unexplained, missing);
	search->at_end = false;
}

bool sparse_search_is_on(const struct sparse_search *search)
{
	return search->missing > search->unexplained + NOTABLE_PAGES;
}

static void take_step(struct job *job)
{
	struct step *step = container_of(job, struct step, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	autoleave struct live_thread thread = process_reach(step->process);
	autoclose int pagemap = openat(thread.dir, "pagemap", O_RDONLY | O_CLOEXEC);
	struct process_locator locator = { .pagemap = pagemap,
					   .mappings = &step->layout->mappings };
	uint64_t entries[CHUNK_PAGES];

	for (unsigned count = 1;
	     step->cost_ns < STEP_MS * NS_PER_MS && step->found.count < MAX_FOUND; count++) {
		step->cursor = locate_next_chunk(&locator, step->cursor, false);
		if (step->cursor == UINT64_MAX)
			break;
		if (pagemap_read_chunk(pagemap, step->cursor, entries)) {
			vec_push(&step->found, step->cursor);
			step->cursor = roundup(step->cursor + 1, BLOCK_PAGES);
		} else {
			step->cursor += CHUNK_PAGES;
		}
		if (count % CHUNKS_BETWEEN_CLOCKS == 0)
			step->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
	}
}

static void finish_step(struct job *job)
{
	autofree struct step *step = container_of(job, struct step, job);
	struct process *process = step->process;
	struct sparse_search *search = &process->survey.sparse;
	struct space *space = &process->space;

	search->running = false;
	search->at_end = step->cursor == UINT64_MAX;
	search->cursor = search->at_end ? 0 : step->cursor;
	search->rest_until_ns = monotonic_ns() + REST * step->cost_ns;
	space->survey.wanted |= search->at_end;
	/* Creating a block is enough, because a survey visits every block that the map has. */
	vec_each(page, &step->found) {
		if (process->released || heatmap_find(space->map, *page) ||
		    !space_may_cover(space, *page))
			continue;
		heatmap_chunk(space->map, *page);
		space->survey.wanted = true;
	}
	vec_free(&step->found);
	layout_put(step->layout);
	process_put(process);
}

void sparse_search_if_due(struct process *process)
{
	struct sparse_search *search = &process->survey.sparse;

	if (!sparse_search_is_on(search) || search->running || search->at_end ||
	    monotonic_ns() < search->rest_until_ns)
		return;

	struct step *step = xnew(struct step);

	*step = (struct step){
		.job = { .work = take_step, .done = finish_step, .subject = &process->space },
		.process = process_hold(process),
		.layout = layout_hold(process->layout),
		.cursor = search->cursor
	};
	search->running = true;
	work_queue_submit(process->space.service->queue, &step->job);
}

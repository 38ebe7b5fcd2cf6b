/* The ring reader and the decoder on real captures, from Google's perf_data_converter. */
#include "tests/unit/support/unit.h"

#include <inttypes.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "common/alloc.h"
#include "common/perf_sample.h"
#include "server/base/files.h"
#include "server/host/perf_ring.h"

#define CAPTURES "../shared/data/quipper/"

/* Words of a perf.data's header. */
enum {
	EVENTS_OFFSET = 3,
	DATA_OFFSET = 5,
	DATA_SIZE = 6
};

struct capture {
	const struct perf_event_attr *event;
	const char *expected; /* perf's decoding, or NULL */
	uint64_t samples, lost, throttled;
};

static void compare_with_perf(const char *expected, const struct perf_sample *sample)
{
	autofree char *task = xasprintf("%u/%u ", sample->pid, sample->tid);
	autofree char *middle =
		xasprintf("%" PRIu64 ".%09" PRIu64 ": %16" PRIx64 "%16" PRIx64 " |",
			  sample->time_ns / 1000000000, sample->time_ns % 1000000000,
			  sample->address, sample->data_source);
	autofree char *end = xasprintf(" %u %16" PRIx64, sample->latency_cycles, sample->ip);
	autofree char *text = xstrdup(expected);
	unsigned matches = 0;

	each_line(line, text)
		matches += strstr(line, task) && strstr(line, middle) && strstr(line, end);
	assert_int_equal(matches, 1);
	assert_int_equal(perf_load_source(sample->data_source), LOAD_CACHE);
}

static void take_sample(const void *body, size_t size, void *context)
{
	struct capture *capture = context;
	struct perf_sample sample;

	assert_true(perf_sample_parse(&sample, capture->event, body, size));
	if (capture->expected)
		compare_with_perf(capture->expected, &sample);
	capture->samples++;
}

/* The file's records are read as if they lay in a ring that is too large to wrap. */
static struct capture drain(const char *path, const char *expected)
{
	autoclose int fd = open(path, O_RDONLY);
	struct stat status;

	if (fd < 0 || fstat(fd, &status)) {
		print_message("skipped: %s is absent\n", path);
		skip();
		return (struct capture){ 0 };
	}

	uint8_t *file = mmap(NULL, status.st_size, PROT_READ, MAP_PRIVATE, fd, 0);
	const uint64_t *header = (const void *)file;
	struct perf_event_mmap_page control = { .data_head = header[DATA_SIZE] };
	struct perf_ring ring = { .control = &control,
				  .data = file + header[DATA_OFFSET],
				  .size = GIB };
	struct capture capture = { .event = (const void *)(file + header[EVENTS_OFFSET]),
				   .expected = expected };

	perf_ring_drain(&ring, take_sample, &capture);
	munmap(file, status.st_size);
	capture.lost = ring.lost;
	capture.throttled = ring.throttled;
	return capture;
}

TEST(pebs_loads_decode_as_perf_decodes_them)
{
	char *expected = read_text(AT_FDCWD, CAPTURES "weight_struct.expected.txt");

	assert_int_equal(drain(CAPTURES "perf.data.weight_struct", expected ?: "").samples, 14);
	free(expected);
}

TEST(lost_samples)
{
	struct capture capture = drain(CAPTURES "perf.data.lost_samples-4.4", NULL);

	assert_int_equal(capture.samples, 191);
	assert_int_equal(capture.lost, 2);
}

TEST(throttling)
{
	struct capture capture = drain(CAPTURES "perf.data.throttle-3.8", NULL);

	assert_int_equal(capture.samples, 14980);
	assert_int_equal(capture.throttled, 68);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(pebs_loads_decode_as_perf_decodes_them),
		cmocka_unit_test(lost_samples),
		cmocka_unit_test(throttling),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

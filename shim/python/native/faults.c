#include "faults.h"

#include <linux/perf_event.h>
#include <sys/mman.h>
#include <sys/syscall.h>

/* Each ring holds 2048 samples. A larger one loses fewer, and counts against RLIMIT_MEMLOCK. */
#define DATA_BYTES (8 * PAGE_BYTES)
#define RING_BYTES (PAGE_BYTES + DATA_BYTES)

struct busy_thread {
	pid_t id;
	int64_t cpu_ns;
};

/* The kernel's encoding of another thread's scheduler clock. */
static int64_t cpu_ns_of(pid_t thread)
{
	struct timespec used;

	if (clock_gettime((clockid_t)(~(unsigned)thread << 3 | 6), &used))
		return 0;
	return used.tv_sec * NS_PER_SECOND + used.tv_nsec;
}

static void find_busiest(struct busy_thread busiest[FAULTS_MAX_THREADS])
{
	autoclosedir DIR *tasks = opendir("/proc/self/task");
	pid_t self = gettid();

	for (struct dirent *entry; tasks && (entry = readdir(tasks));) {
		struct busy_thread thread = { .id = (pid_t)strtol(entry->d_name, NULL, 10) };
		struct busy_thread *least = busiest;

		if (thread.id == 0 || thread.id == self)
			continue;
		thread.cpu_ns = cpu_ns_of(thread.id);
		for (size_t i = 1; i < FAULTS_MAX_THREADS; i++)
			if (busiest[i].cpu_ns < least->cpu_ns)
				least = &busiest[i];
		if (thread.cpu_ns > least->cpu_ns)
			*least = thread;
	}
}

/* The mapping keeps the event alive, so the program finds no descriptor of ours to close. */
static int open_ring(pid_t thread, struct perf_event_mmap_page **ret_ring)
{
	struct perf_event_attr event = { .type = PERF_TYPE_SOFTWARE,
					 .size = sizeof(event),
					 .config = PERF_COUNT_SW_PAGE_FAULTS,
					 .sample_period = 1,
					 .sample_type = PERF_SAMPLE_ADDR,
					 .exclude_kernel = 1,
					 .exclude_hv = 1 };
	autoclose int fd =
		(int)syscall(SYS_perf_event_open, &event, thread, -1, -1, PERF_FLAG_FD_CLOEXEC);

	if (fd < 0)
		return -errno;

	void *ring = mmap(NULL, RING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	if (ring == MAP_FAILED)
		return -errno;
	*ret_ring = ring;
	return 0;
}

int faults_follow(struct faults *faults)
{
	struct busy_thread busiest[FAULTS_MAX_THREADS] = { 0 };
	struct faults fresh = { 0 };
	int result = -ESRCH;

	find_busiest(busiest);
	for (size_t i = 0; i < FAULTS_MAX_THREADS; i++) {
		if (!busiest[i].id)
			continue;

		int error = open_ring(busiest[i].id, &fresh.rings[i]);

		/* One thread that can be followed is a success. */
		if (result)
			result = error;
	}
	/* Close the old events last: the kernel patches its own code whenever none is left. */
	faults_close(faults);
	*faults = fresh;
	return result;
}

void faults_close(struct faults *faults)
{
	for (size_t i = 0; i < FAULTS_MAX_THREADS; i++)
		if (faults->rings[i])
			munmap(take_pointer(faults->rings[i]), RING_BYTES);
}

static bool ring_next(struct perf_event_mmap_page *ring, uintptr_t *ret_address)
{
	const char *data = (const char *)ring + PAGE_BYTES;
	/* Acquire: the records before the head are complete. */
	uint64_t head = __atomic_load_n(&ring->data_head, __ATOMIC_ACQUIRE), tail = ring->data_tail;
	bool found = false;

	while (!found && tail < head) {
		struct perf_event_header header;

		memcpy(&header, data + tail % DATA_BYTES, sizeof(header));
		found = header.type == PERF_RECORD_SAMPLE;
		if (found)
			memcpy(ret_address, data + (tail + sizeof(header)) % DATA_BYTES,
			       sizeof(*ret_address));
		tail += header.size;
	}
	/* Release: the kernel must not overwrite a record before we have read it. */
	__atomic_store_n(&ring->data_tail, tail, __ATOMIC_RELEASE);
	return found;
}

bool faults_next(struct faults *faults, uintptr_t *ret_address)
{
	for (size_t i = 0; i < FAULTS_MAX_THREADS; i++)
		if (faults->rings[i] && ring_next(faults->rings[i], ret_address))
			return true;
	return false;
}

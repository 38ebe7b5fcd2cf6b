#include "server/host/perf_ring.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "common/cleanup.h"
#include "policies/heat/plane.h"

static int open_event(struct perf_event_attr *attributes, int target, int cpu, int leader,
		      unsigned long flags)
{
	attributes->size = sizeof(*attributes);

	int fd = syscall(SYS_perf_event_open, attributes, target, cpu, leader,
			 flags | PERF_FLAG_FD_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

int perf_open(struct perf_event_attr *attributes, pid_t thread, int cpu, int leader)
{
	return open_event(attributes, thread, cpu, leader, 0);
}

/* Unless told to wake after so many samples, the kernel does when the ring is half full. */
static int map_ring(struct perf_ring *ring, int event, unsigned pages)
{
	size_t size = (size_t)pages * PAGE_BYTES;
	autoclose int fd = event;

	if (fd < 0)
		return fd;

	uint8_t *memory = mmap(NULL, PAGE_BYTES + size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	if (memory == MAP_FAILED)
		return errno == EPERM ? -ENOMEM : -errno;
	*ring = (struct perf_ring){ .fd = take_fd(fd),
				    .control = (void *)memory,
				    .data = memory + PAGE_BYTES,
				    .size = size };
	return 0;
}

int perf_ring_open(struct perf_ring *ring, struct perf_event_attr *attributes, pid_t thread,
		   int leader, unsigned pages)
{
	return map_ring(ring, perf_open(attributes, thread, -1, leader), pages);
}

int perf_ring_open_cgroup(struct perf_ring *ring, struct perf_event_attr *attributes, int cgroup,
			  int cpu, unsigned pages)
{
	return map_ring(ring, open_event(attributes, cgroup, cpu, -1, PERF_FLAG_PID_CGROUP), pages);
}

int perf_ring_open_cpu(struct perf_ring *ring, struct perf_event_attr *attributes, int cpu,
		       unsigned pages)
{
	return map_ring(ring, perf_open(attributes, -1, cpu, -1), pages);
}

void perf_ring_close(struct perf_ring *ring)
{
	munmap(ring->control, PAGE_BYTES + ring->size);
	close_fd(&ring->fd);
}

static void take_record(struct perf_ring *ring, const struct perf_event_header *header,
			uint32_t type, perf_sample_handler *handle, void *context)
{
	const uint64_t *body = (const void *)(header + 1);
	size_t size = header->size - sizeof(*header);

	if (header->type == type)
		handle(body, size, context);
	else if (header->type == PERF_RECORD_LOST && size >= 2 * sizeof(*body))
		ring->lost += body[1];
	else if (header->type == PERF_RECORD_LOST_SAMPLES && size >= sizeof(*body))
		ring->lost += body[0];
	else if (header->type == PERF_RECORD_THROTTLE)
		ring->throttled++;
}

void perf_ring_drain_type(struct perf_ring *ring, uint32_t type, perf_sample_handler *handle,
			  void *context)
{
	/*
	 * The acquire orders our reads of the records after the kernel's writes. The release at the
	 * end orders them before the kernel may overwrite the records.
	 */
	uint64_t head = __atomic_load_n(&ring->control->data_head, __ATOMIC_ACQUIRE);
	uint64_t joined[(UINT16_MAX + 1) / sizeof(uint64_t)];

	for (uint64_t tail = ring->control->data_tail; tail < head;) {
		size_t offset = tail & (ring->size - 1), to_end = ring->size - offset;
		const struct perf_event_header *header = (const void *)(ring->data + offset);
		size_t size = header->size;

		if (size < sizeof(*header) || size % sizeof(uint64_t) ||
		    size > MIN(head - tail, ring->size))
			break;
		/* A record that wraps around the end of the ring is copied into one piece. */
		if (size > to_end) {
			memcpy(mempcpy(joined, header, to_end), ring->data, size - to_end);
			header = (const void *)joined;
		}
		take_record(ring, header, type, handle, context);
		tail += size;
	}
	__atomic_store_n(&ring->control->data_tail, head, __ATOMIC_RELEASE);
}

void perf_ring_drain(struct perf_ring *ring, perf_sample_handler *handle, void *context)
{
	perf_ring_drain_type(ring, PERF_RECORD_SAMPLE, handle, context);
}

const char *perf_refusal(int error)
{
	switch (-error) {
	case EACCES:
	case EPERM:
		return "perf events are not permitted; tierd needs CAP_PERFMON and CAP_SYS_PTRACE";
	case ENOMEM:
		return "no memory may be locked for its buffer; tierd needs CAP_IPC_LOCK";
	case ENOENT:
	case ENODEV:
	case EOPNOTSUPP:
		return "this machine does not have the event";
	case ENOSYS:
		return "the kernel has no perf events";
	default:
		return strerror(-error);
	}
}

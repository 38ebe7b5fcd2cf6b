#include "scratch.h"

#include <sys/mman.h>

#define GUARDED_BYTES ((SCRATCH_PAGES + 2) * PAGE_BYTES)

struct span scratch_map(void)
{
	char *memory = mmap(NULL, GUARDED_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED)
		return (struct span){ 0 };

	struct span scratch = { (uintptr_t)memory + PAGE_BYTES,
				(uintptr_t)memory + GUARDED_BYTES - PAGE_BYTES };

	if (mprotect(memory + PAGE_BYTES, SCRATCH_PAGES * PAGE_BYTES, PROT_READ | PROT_WRITE))
		scratch_unmap(&scratch);
	else
		scratch_time_writes(scratch);
	return scratch;
}

void scratch_unmap(struct span *scratch)
{
	if (scratch->start)
		munmap((void *)(scratch->start - PAGE_BYTES), GUARDED_BYTES);
	*scratch = (struct span){ 0 };
}

int64_t scratch_time_writes(struct span span)
{
	int64_t began_ns = thread_cpu_ns();

	for (uintptr_t page = span.start; page < span.end; page += PAGE_BYTES)
		*(volatile char *)page = 1;
	return 1 + (thread_cpu_ns() - began_ns) * PAGE_BYTES / (span.end - span.start);
}

/* pagemap.h - /proc/self/pagemap, which holds one word for each page. */
#pragma once

#include <fcntl.h>

#include "support.h"

#define PAGEMAP_SOFT_DIRTY (UINT64_C(1) << 55)
#define PAGEMAP_EXCLUSIVE (UINT64_C(1) << 56)
#define PAGEMAP_WRITE_PROTECTED (UINT64_C(1) << 57)
#define PAGEMAP_PRESENT (UINT64_C(1) << 63)

static inline int pagemap_open(void)
{
	return open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
}

static inline bool pagemap_read(int fd, uintptr_t address, uint64_t *entries, size_t count)
{
	ssize_t size = count * sizeof(*entries);

	return pread(fd, entries, size, address / PAGE_BYTES * sizeof(*entries)) == size;
}

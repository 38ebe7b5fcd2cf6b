/* pidfd.h - system calls that glibc wraps only from 2.36, which is newer than RHEL 9's. */
#pragma once

#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

static inline int sys_pidfd_open(pid_t pid)
{
	return (int)syscall(SYS_pidfd_open, pid, 0);
}

static inline ssize_t sys_process_madvise(int pidfd, const struct iovec *ranges, size_t count,
					  int advice)
{
	return syscall(SYS_process_madvise, pidfd, ranges, count, advice, 0);
}

/* roots.h - where the kernel's file systems are, so that a test can describe any machine. */
#pragma once

struct roots {
	int proc, sys; /* open directories; cgroupfs is fs/cgroup under sys */
};

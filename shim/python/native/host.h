/* host.h - what the kernel says of this process and its machine. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Each is 0 if it cannot be read. */
uint64_t host_anonymous_bytes(void); /* resident or swapped */
uint64_t host_swapped_bytes(void);
uint64_t host_max_mappings(void);

/*
 * The least room under a memory limit, among the cgroups that `membership_path` lists (in the form
 * of /proc/self/cgroup) and their ancestors. Returns UINT64_MAX if there is no limit.
 */
uint64_t host_cgroup_headroom(const char *membership_path, const char *cgroup_root);

/* The lower of that and the free memory on the nodes that have CPUs and are not listed as slow. */
uint64_t host_obtainable_bytes(const uint32_t *slow_nodes, size_t nr_slow_nodes);

/* Keep the kernel's NUMA balancing from migrating the pages that the calling thread reads. */
void host_forbid_migration_on_touch(void);

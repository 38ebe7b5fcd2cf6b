/*
 * slow_node.c - a QEMU 7.2 plug-in that makes the guest's node 1 really slower, for one workload on
 * one CPU.
 *
 * Each load or store of the workload goes through a model of a last-level cache. A miss stalls the
 * guest's CPU for the latency of the node that holds the page. Latencies are the guest's HMAT
 * figures times 25, because emulated code runs about that much slower. The workload is whatever
 * runs under `setarch -RL`: only then does code lie at the addresses below.
 *
 * Once a second it appends a JSON line of running totals to the log. The true slowdown of a period
 * is extra_s / (cpu_s - extra_s): the time that the slow node added, over the time that would
 * remain.
 *
 *   -plugin slow_node.so,log=FILE,fast_mb=N[,cache_kib=4096]
 */
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define unused __attribute__((unused))

/* Debian ships no qemu-plugin.h. */
typedef void access_fn(unsigned cpu, uint32_t info, uint64_t address, void *data);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id,
					   void (*translated)(uint64_t id, void *block));
void qemu_plugin_register_vcpu_mem_cb(void *instruction, access_fn *callback, int flags, int kinds,
				      void *data);
uint64_t qemu_plugin_tb_vaddr(const void *block);
size_t qemu_plugin_tb_n_insns(const void *block);
void *qemu_plugin_tb_get_insn(const void *block, size_t index);
void *qemu_plugin_get_hwaddr(uint32_t info, uint64_t address);
uint64_t qemu_plugin_hwaddr_phys_addr(const void *hardware_address);
int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv);
int qemu_plugin_version = 1;

enum {
	FAST_NS = 80 * 25,
	SLOW_NS = 250 * 25,
	LINE_BITS = 6,
	LOADS_AND_STORES = 3
};
/* A miss that continues a run of lines overlaps with this many others, as a prefetcher would make
 * it. */
enum {
	STREAM_OVERLAP = 8
};

static FILE *log_file;
static uint64_t *cached_line, nr_lines = 4096 * 1024 >> LINE_BITS;
static uint64_t fast_bytes, accesses, misses, slow_misses, stall_ns, extra_ns, next_report;

static uint64_t nanoseconds(clockid_t clock)
{
	struct timespec t;
	clock_gettime(clock, &t);
	return t.tv_sec * 1000000000ULL + t.tv_nsec;
}

static void report_if_due(void)
{
	uint64_t now = nanoseconds(CLOCK_MONOTONIC);
	if (now < next_report)
		return;
	next_report = now + 1000000000;
	fprintf(log_file,
		"{\"cpu_s\": %.3f, \"stall_s\": %.3f, \"extra_s\": %.3f, \"misses\": %lu, "
		"\"slow_misses\": %lu}\n",
		nanoseconds(CLOCK_THREAD_CPUTIME_ID) / 1e9, stall_ns / 1e9, extra_ns / 1e9, misses,
		slow_misses);
	fflush(log_file);
}

static void on_access(unsigned cpu unused, uint32_t info, uint64_t address, void *data unused)
{
	if (++accesses % 4096 == 0)
		report_if_due();
	void *hardware_address = qemu_plugin_get_hwaddr(info, address);
	if (!hardware_address)
		return;
	/* Not a guest-physical address in this QEMU, but all of node 1 lies above all of node 0. */
	uint64_t place = qemu_plugin_hwaddr_phys_addr(hardware_address), line = place >> LINE_BITS;
	if (cached_line[line % nr_lines] == line)
		return;
	cached_line[line % nr_lines] = line;

	bool slow = place >= fast_bytes;
	uint64_t overlap = cached_line[(line - 1) % nr_lines] == line - 1 ? STREAM_OVERLAP : 1;
	uint64_t stall = (slow ? SLOW_NS : FAST_NS) / overlap;
	misses++;
	slow_misses += slow;
	stall_ns += stall;
	extra_ns += stall - FAST_NS / overlap;
	for (uint64_t end = nanoseconds(CLOCK_MONOTONIC) + stall;
	     nanoseconds(CLOCK_MONOTONIC) < end;)
		;
}

static bool is_workload_code(uint64_t address)
{
	bool program = address >= 0x555555554000 && address < 0x555556000000;
	bool library = address >= 0x2aaaaaaab000 && address < 0x2b0000000000;
	return program || library;
}

static void on_translation(uint64_t id unused, void *block)
{
	if (is_workload_code(qemu_plugin_tb_vaddr(block)))
		for (size_t i = 0; i < qemu_plugin_tb_n_insns(block); i++)
			qemu_plugin_register_vcpu_mem_cb(qemu_plugin_tb_get_insn(block, i),
							 on_access, 0, LOADS_AND_STORES, NULL);
}

int qemu_plugin_install(uint64_t id, const void *info unused, int argc, char **argv)
{
	for (int i = 0; i < argc; i++) {
		if (!strncmp(argv[i], "log=", 4))
			log_file = fopen(argv[i] + 4, "w");
		else if (!strncmp(argv[i], "fast_mb=", 8))
			fast_bytes = atoll(argv[i] + 8) << 20;
		else if (!strncmp(argv[i], "cache_kib=", 10))
			nr_lines = atoll(argv[i] + 10) * 1024 >> LINE_BITS;
	}
	cached_line = calloc(nr_lines, sizeof *cached_line);
	if (!log_file || !fast_bytes || !cached_line)
		return -1;
	qemu_plugin_register_vcpu_tb_trans_cb(id, on_translation);
	return 0;
}

/* models.c - the numbers are from Intel's perfmon tables and AMD's programming references. */
#include "server/sources/pmu/models.h"

#include <linux/perf_event.h>
#include <string.h>

#include "common/alloc.h"
#include "common/text.h"
#include "server/base/files.h"

#define L3_MISS                                    \
	{                                          \
		"MEM_LOAD_RETIRED:L3_MISS", 0x20d1 \
	}
#define OUTSTANDING "OFFCORE_REQUESTS_OUTSTANDING:L3_MISS_DEMAND_DATA_RD"
#define FILLS "DEMAND_DATA_CACHE_FILLS_FROM_SYSTEM"

static const struct named_event skylake_queue[] = { { OUTSTANDING, 0x1060 },
						    { OUTSTANDING ":c=1", 0x01001060 } };
static const struct named_event sapphire_queue[] = { { OUTSTANDING, 0x1020 },
						     { OUTSTANDING ":c=1", 0x01001020 } };

/* The CHA's active cycles are those in which its counter 0, the occupancy, is at least 1. */
#define EXTENDED(umask, config) ((uint64_t)(umask) << 32 | (config))
#define REMOTE 0xc8177e
#define PERSISTENT 0xc8178a
#define EXPANDER 0x20c81682

static const struct cha_target skylake_targets[CHA_TARGETS] = {
	{ { 0x2136, 0x0100211f }, EXTENDED(0x40431, 0) },
};
static const struct cha_target icelake_targets[CHA_TARGETS] = {
	{ .configs = { EXTENDED(REMOTE, 0x0136), 0x0100001f } },
	{ .configs = { EXTENDED(PERSISTENT, 0x0136), 0x0100001f } },
};
static const struct cha_target sapphire_targets[CHA_TARGETS] = {
	{ .configs = { EXTENDED(REMOTE, 0x0136), EXTENDED(REMOTE, 0x0100011f) } },
	{ .configs = { EXTENDED(EXPANDER, 0x0136), EXTENDED(EXPANDER, 0x0100011f) } },
};

/* The first that matches counts. */
static const struct {
	unsigned family, first_model, last_model, first_stepping;
	struct cpu_model model;
} known[] = {
	{ 6,
	  0x55,
	  0x55,
	  5,
	  { "Cascade Lake", "clx", true, L3_MISS, skylake_queue, skylake_targets } },
	{ 6,
	  0x55,
	  0x55,
	  0,
	  { "Skylake-SP", "skx", true, L3_MISS, skylake_queue, skylake_targets } },
	{ 6,
	  0x6a,
	  0x6c,
	  0,
	  { "Ice Lake-SP", "icx", true, L3_MISS, skylake_queue, icelake_targets } },
	{ 6,
	  0x8f,
	  0x8f,
	  0,
	  { "Sapphire Rapids", "spr", true, L3_MISS, sapphire_queue, sapphire_targets } },
	{ 6,
	  0xcf,
	  0xcf,
	  0,
	  { "Emerald Rapids", "emr", true, L3_MISS, sapphire_queue, sapphire_targets } },
	{ 6,
	  0xad,
	  0xae,
	  0,
	  { "Granite Rapids", "gnr", true, L3_MISS, sapphire_queue, sapphire_targets } },
/* Their performance cores are those of Sapphire Rapids. */
#define HYBRID(name)                                                   \
	{                                                              \
		(name), "adl_glc", true, L3_MISS, sapphire_queue, NULL \
	}
	{ 6, 0x97, 0x97, 0, HYBRID("Alder Lake") },
	{ 6, 0x9a, 0x9a, 0, HYBRID("Alder Lake") },
	{ 6, 0xb7, 0xb7, 0, HYBRID("Raptor Lake") },
	{ 6, 0xba, 0xba, 0, HYBRID("Raptor Lake") },
	{ 6, 0xbf, 0xbf, 0, HYBRID("Raptor Lake") },
#define ZEN3                                                                                     \
	{                                                                                        \
		"Zen 3", "amd64_fam19h_zen3", .miss = { FILLS ":MEM_IO_LCL:MEM_IO_RMT", 0x4843 } \
	}
#define ALL_FILLS                                                          \
	{                                                                  \
		FILLS ":DRAM_IO_NEAR:DRAM_IO_FAR:ALT_MEM_NEAR_FAR", 0xc843 \
	}
	{ 0x17,
	  0x00,
	  0xff,
	  0,
	  { "Zen or Zen 2", "amd64_fam17h_zen2",
	    .miss = { "DATA_CACHE_REFILLS_FROM_SYSTEM:LS_MABRESP_LCL_DRAM:LS_MABRESP_RMT_DRAM",
		      0x4843 } } },
	{ 0x19, 0x00, 0x0f, 0, ZEN3 },
	{ 0x19, 0x20, 0x5f, 0, ZEN3 },
	{ 0x19, 0x10, 0xff, 0, { "Zen 4", "amd64_fam19h_zen4", .miss = ALL_FILLS } },
	{ 0x1a, 0x00, 0xff, 0, { "Zen 5", "amd64_fam1ah_zen5", .miss = ALL_FILLS } },
};

/* What the first processor's line "KEY : VALUE" says, or "". */
static const char *cpuinfo_value(const char *cpuinfo, const char *key)
{
	for (const char *line = cpuinfo; line && *line; line += *line == '\n') {
		const char *rest = text_after(line, key);

		if (rest && (rest = text_after(rest + strspn(rest, " \t"), ": ")))
			return rest;
		line = strchrnul(line, '\n');
	}
	return "";
}

const struct cpu_model *cpu_model_find(const char *cpuinfo)
{
	const char *vendor = cpuinfo_value(cpuinfo, "vendor_id");
	unsigned long family = strtoul(cpuinfo_value(cpuinfo, "cpu family"), NULL, 10),
		      model = strtoul(cpuinfo_value(cpuinfo, "model"), NULL, 10),
		      stepping = strtoul(cpuinfo_value(cpuinfo, "stepping"), NULL, 10);

	for (size_t i = 0; i < ARRAY_SIZE(known); i++)
		if (text_after(vendor, known[i].model.intel ? "GenuineIntel" : "AuthenticAMD") &&
		    family == known[i].family && model >= known[i].first_model &&
		    model <= known[i].last_model && stepping >= known[i].first_stepping)
			return &known[i].model;
	return NULL;
}

struct event cpu_model_event(const struct cpu_model *model, const struct named_event *named)
{
	autofree char *name = xasprintf("%s::%s", model->libpfm_name, named->name);
	struct event event = { EVENT_FROM_TABLE, PERF_TYPE_RAW, named->config, 0 };

	event_look_up(&event, name);
	return event;
}

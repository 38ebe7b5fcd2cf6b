/* Everything in the report is chosen by name, so that nothing new can slip into it. */
#include "cli/doctor_report.h"

#include <fnmatch.h>
#include <glob.h>
#include <string.h>
#include <sys/utsname.h>

#include "cli/json.h"
#include "cli/private_file.h"
#include "common/cleanup.h"
#include "common/text.h"

#define PMUS "/sys/bus/event_source/devices/"

/* The other checks may hold paths, network addresses or the names of workloads. */
static const char *const public_checks[] = {
	"server",	  "privileges", "node *",	  "swap",     "tiers",	 "cgroups",
	"numa balancing", "demotion",	"memory.reclaim", "pressure", "damon",	 "source *",
	"sources",	  "pmu *",	"core mlp",	  "cha mlp",  "latency",
};

static const char *const processor_keys[] = { "vendor_id",  "cpu family", "model",
					      "model name", "stepping",	  "microcode" };

static const char *const kernel_files[] = {
	"/proc/sys/kernel/{nmi_watchdog,perf_event_paranoid,perf_event_max_sample_rate}",
	"/sys/devices/system/cpu/{online,smt/active}",
	PMUS "{cpu,cpu_core,cpu_atom,ibs_op,uncore_cha_0}/{type,cpus,cpumask,caps/*,format/*}",
	PMUS "{cpu,cpu_core,cpu_atom}/events/mem-loads*",
};

static bool matches_any(const char *name, const char *const *patterns, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (!fnmatch(patterns[i], name, 0))
			return true;
	return false;
}

static json_t *describe_checks(const Tierd__V1__Diagnosis *diagnosis)
{
	json_t *checks = json_array();

	for (size_t i = 0; i < diagnosis->n_checks; i++) {
		const Tierd__V1__Check *check = diagnosis->checks[i];

		if (matches_any(check->name, public_checks, ARRAY_SIZE(public_checks)))
			json_array_append_new(checks, json_from_message(&check->base));
	}
	return checks;
}

/* The first processor stands for all. */
static json_t *describe_processor(void)
{
	autofclose FILE *cpuinfo = fopen("/proc/cpuinfo", "re");
	autofree char *line = NULL;
	json_t *processor = json_object();

	for (size_t size = 0; cpuinfo && getline(&line, &size, cpuinfo) > 1;) {
		char *value = strstr(line, ": ");

		if (!value)
			continue;
		value += strlen(": ");
		value[strcspn(value, "\n")] = '\0';
		line[strcspn(line, "\t:")] = '\0';
		if (!strcmp(line, "flags"))
			json_object_set_new(processor, "virtual",
					    json_boolean(strstr(value, " hypervisor")));
		else if (matches_any(line, processor_keys, ARRAY_SIZE(processor_keys)))
			json_object_set_new(processor, line, json_string(value));
	}
	return processor;
}

static void add_first_line(json_t *files, const char *path)
{
	autofclose FILE *file = fopen(path, "re");
	char line[256];

	if (file && fgets(line, sizeof(line), file))
		json_object_set_new(files, path, json_stringn(line, strcspn(line, "\n")));
}

static json_t *describe_kernel_files(void)
{
	json_t *files = json_object();

	for (size_t i = 0; i < ARRAY_SIZE(kernel_files); i++) {
		glob_t found = { 0 };

		glob(kernel_files[i], GLOB_BRACE, NULL, &found);
		for (size_t path = 0; path < found.gl_pathc; path++)
			add_first_line(files, found.gl_pathv[path]);
		globfree(&found);
	}
	return files;
}

static size_t count_chas(void)
{
	glob_t found = { 0 };
	size_t count = glob(PMUS "uncore_cha_*", 0, NULL, &found) ? 0 : found.gl_pathc;

	globfree(&found);
	return count;
}

void doctor_report_write(const char *path, bool may_exist, const Tierd__V1__Diagnosis *diagnosis)
{
	json_t *report = json_object();
	struct utsname system = { 0 };
	struct private_file file;

	uname(&system);
	json_object_set_new(report, "tierctl", json_string(TIERD_VERSION));
	json_object_set_new(report, "kernel", json_string(system.release));
	json_object_set_new(report, "processor", describe_processor());
	json_object_set_new(report, "chas", json_integer((json_int_t)count_chas()));
	json_object_set_new(report, "files", describe_kernel_files());
	json_object_set_new(report, "checks", describe_checks(diagnosis));
	private_file_open(&file, path, may_exist);
	if (json_dumpfd(report, file.fd, JSON_INDENT(2)) || write(file.fd, "\n", 1) != 1)
		private_file_fail(&file);
	private_file_commit(&file);
	json_decref(report);
}

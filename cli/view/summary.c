#include "cli/view/summary.h"

#include "cli/view/words.h"

struct process_warning {
	const char *text;
	uint32_t pid;
};

typedef VEC(struct process_warning) process_warning_list;

void sentences_free(sentence_list *sentences)
{
	vec_each(sentence, sentences)
		free(*sentence);
	vec_free(sentences);
}

static bool group_has_warning(const Tierd__V1__Group *group, const char *text)
{
	for (size_t i = 0; i < group->n_warnings; i++)
		if (!strcmp(group->warnings[i], text))
			return true;
	return false;
}

/* Each process repeats its service's warnings, and those are left out here. */
static void add_own_warnings(process_warning_list *found, const Tierd__V1__Group *group,
			     const Tierd__V1__Workload *process)
{
	const Tierd__V1__RuntimeSummary *shim = process->shim ? process->shim->summary : NULL;

	for (size_t i = 0; i < process->n_warnings; i++)
		if (!group_has_warning(group, process->warnings[i]))
			vec_push(found,
				 (struct process_warning){ process->warnings[i], process->pid });
	for (size_t i = 0; shim && i < shim->n_warnings; i++)
		vec_push(found, (struct process_warning){ shim->warnings[i], process->pid });
}

static int by_text(const void *left, const void *right)
{
	const struct process_warning *a = left, *b = right;

	return strcmp(a->text, b->text);
}

static char *name_warning(const struct service_view *service, const struct process_warning *warning,
			  size_t processes)
{
	if (processes >= service->group->processes)
		return xasprintf("%s: %s", service->label, warning->text);
	if (processes == 1)
		return xasprintf("%s, pid %u: %s", service->label, warning->pid, warning->text);
	return xasprintf("%s, %zu processes: %s", service->label, processes, warning->text);
}

static void add_service_warnings(sentence_list *sentences, const struct service_view *service)
{
	const Tierd__V1__Group *group = service->group;
	autovec process_warning_list found = { 0 };

	for (size_t i = 0; i < group->n_warnings; i++)
		vec_push(sentences, xasprintf("%s: %s", service->label, group->warnings[i]));
	vec_each(process, &service->processes)
		add_own_warnings(&found, group, *process);
	vec_sort(&found, by_text);
	for (size_t first = 0, end = 0; first < found.count; first = end) {
		while (end < found.count && !by_text(&found.items[first], &found.items[end]))
			end++;
		vec_push(sentences, name_warning(service, &found.items[first], end - first));
	}
}

sentence_list list_warnings(const Tierd__V1__Status *status, const service_views *services)
{
	sentence_list sentences = { 0 };

	for (size_t i = 0; i < status->n_warnings; i++)
		vec_push(&sentences, xstrdup(status->warnings[i]));
	vec_each(service, services)
		add_service_warnings(&sentences, service);
	return sentences;
}

bool service_has_warnings(const struct service_view *service)
{
	autosentences sentence_list sentences = { 0 };

	add_service_warnings(&sentences, service);
	return sentences.count;
}

static char *format_attention(size_t warnings)
{
	if (!warnings)
		return xstrdup("nothing needs attention");
	return xasprintf("%s attention",
			 format_count(warnings, "warning needs", "warnings need").text);
}

char *format_headline(const service_views *services, size_t warnings)
{
	autofree char *attention = format_attention(warnings);
	uint64_t saved = 0;
	double worst = 0;

	vec_each(service, services) {
		saved += service->saved_bytes;
		worst = MAX(worst, service->slowdown);
	}
	return xasprintf("Saving %s of DRAM; %s %s; %s.", format_size(saved).text,
			 services->count > 1 ? "worst slowdown" : "slowdown",
			 format_percent(worst).text, attention);
}

char *format_mode(const Tierd__V1__Status *status, const service_views *services)
{
	size_t processes = 0;

	vec_each(service, services)
		processes += service->group->processes;
	switch (status->mode) {
	case TIERD__V1__MODE__MODE_OBSERVING:
		return xasprintf("tierd %s only observes: it has no slow tier or swap to move "
				 "memory to.",
				 status->version);
	case TIERD__V1__MODE__MODE_DRY_RUN:
		return xasprintf("tierd %s is on a dry run: it plans, but moves nothing.",
				 status->version);
	case TIERD__V1__MODE__MODE_PAUSED:
		return xasprintf("tierd %s is paused: nothing leaves DRAM until `tierctl resume`.",
				 status->version);
	default:
		if (!services->count)
			return xasprintf("tierd %s is running.", status->version);
		return xasprintf("tierd %s is tiering %s with %s.", status->version,
				 format_count(services->count, "service", "services").text,
				 format_count(processes, "process", "processes").text);
	}
}

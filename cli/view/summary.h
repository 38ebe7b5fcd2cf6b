/* summary.h - what every view begins with: the saving, its cost, and what needs attention. */
#pragma once

#include "cli/view/services.h"

typedef VEC(char *) sentence_list;

#define autosentences cleanup_with(sentences_free)

void sentences_free(sentence_list *sentences);

/*
 * The host's warnings, and then each service's under its name. A warning that several processes
 * of a service have is listed once.
 */
sentence_list list_warnings(const Tierd__V1__Status *status, const service_views *services);
bool service_has_warnings(const struct service_view *service);

/* One sentence that fits in 80 columns. To be freed, as is the next. */
char *format_headline(const service_views *services, size_t warnings);
/* What the server is doing, or why it moves nothing. */
char *format_mode(const Tierd__V1__Status *status, const service_views *services);

#define NOTHING_MANAGED "No service is managed. `tierctl scan` finds those with memory to save."

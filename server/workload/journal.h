/* journal.h - writing placements and warnings to the history. Changes are in change_entry.h. */
#pragma once

#include "server/workload/process.h"

void journal_process(struct process *process, const char *event, const char *detail);
/* Record the release of processes that an earlier server managed, and this one will not. */
void journal_unreleased(struct workloads *workloads);
/* The warning is also logged. The process may be NULL. */
printf_like(3, 4) void journal_warning(struct workloads *workloads, struct process *process,
				       const char *format, ...);
printf_like(2, 3) void journal_service_warning(struct service *service, const char *format, ...);
/* Its budget has been broken, or is held again. */
void journal_budget(struct service *service, bool broken);
/* Record the placement of each process and service that is due: often while it changes. */
void journal_round(struct workloads *workloads);

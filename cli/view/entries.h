/* entries.h - history entries: fetching them, and writing them as sentences or CSV. */
#pragma once

#include "cli/command.h"

/* The newest `most` entries that the request selects, newest first, through any number of pages. */
Tierd__V1__History *fetch_history(struct invocation *invocation,
				  Tierd__V1__GetHistoryRequest message, uint64_t most);

/* What happened, beyond the event's name. To be freed. */
char *entry_details(const Tierd__V1__HistoryEntry *entry);

void print_csv_heading(void);
void print_csv_entry(const Tierd__V1__HistoryEntry *entry);

/* entries.h - history entries, as sentences or CSV. */
#pragma once

#include "tierd/v1/tiering.pb-c.h"

/* What happened, beyond the event's name: the figures of a placement, or its detail. To be freed.
 */
char *entry_description(const Tierd__V1__HistoryEntry *entry);
/* The same, after the service's name unless it is the placement of one process. */
char *entry_details(const Tierd__V1__HistoryEntry *entry);

void print_csv_heading(void);
void print_csv_entry(const Tierd__V1__HistoryEntry *entry);

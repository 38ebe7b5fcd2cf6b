/* transaction.h - edits and their history entries, which reach the disk together or not at all. */
#pragma once

#include "server/store/history.h"

/* Fill in the first three fields. It must stay valid until `finished` has been called. */
struct transaction {
	edit_list edits;
	history_list entries;
	/* The entries have been published by then. */
	void (*finished)(struct transaction *transaction);

	bool succeeded;
	struct error error;
	struct job job;
	struct history *history;
	struct history_terms terms;
};

void transaction_submit(struct history *history, struct transaction *transaction);
/* Frees its lists. */
void transaction_done(struct transaction *transaction);

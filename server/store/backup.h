/* backup.h - the database as a file in memory. Both are for the store's thread. */
#pragma once

#include "server/store/tables.h"

/* NULL on failure. Free it with sqlite3_free(). */
uint8_t *backup_make(sqlite3 *db, size_t *size, struct error *error);
/* Takes over the image, from sqlite3_malloc64(). The state is to be freed even if this fails. */
bool backup_read(uint8_t *image, size_t size, struct stored_state *state, struct error *error);

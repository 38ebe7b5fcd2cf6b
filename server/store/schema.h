/*
 * schema.h - opening the database and bringing it to the current version.
 *
 * Each step is a transaction of its own, so an upgrade that is interrupted goes on at the next
 * start. To change the schema, append a step, and teach present_as() to show older files that way.
 */
#pragma once

#include <sqlite3.h>

#include "common/error.h"

/* Step n takes a database from version n to n + 1. A released step is never changed. */
extern const char *const schema_steps[];
extern const int schema_version;

/* A damaged, foreign or newer database is refused and left as it is. */
sqlite3 *schema_open(const char *path, const char *const *steps, int version, struct error *error);
/*
 * For a disk that cannot be written. NULL unless the database is sound, and can be read as this
 * version.
 */
sqlite3 *schema_open_to_read(const char *path, int version);
/* A database in memory, of the present version. Takes over the image, from sqlite3_malloc64(). */
sqlite3 *schema_open_image(uint8_t *image, size_t size, const char *name, struct error *error);

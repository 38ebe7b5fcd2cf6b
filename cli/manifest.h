/*
 * manifest.h - the file that `export` writes and `apply` reads: JSON with the keys and values of
 * the command line. Values are written exactly, so that they read back the same.
 */
#pragma once

#include <jansson.h>

#include "common/arena.h"
#include "proto/convert.h"

json_t *manifest_class(const Tierd__V1__QosClass *message);
json_t *manifest_assignment(const Tierd__V1__Assignment *message);

/* The messages last as long as both the arena and the item. NULL on failure. */
Tierd__V1__QosClass *manifest_read_class(struct arena *arena, json_t *item, struct error *error);
Tierd__V1__Assignment *manifest_read_assignment(struct arena *arena, json_t *item,
						struct error *error);

/* stats.h - a sampler's findings as Python objects. Call with the GIL. */
#pragma once

#include "sampler_state.h"

PyObject *stats_source_names(void);
PyObject *stats_as_dict(const struct snapshot *snapshot);

/* The last watched pages, as (address, features, prediction). */
PyObject *stats_watched(const struct snapshot *snapshot);

/* The ranges of known temperature, as (start, end, temperature). */
PyObject *stats_temperatures(struct page_table *table);

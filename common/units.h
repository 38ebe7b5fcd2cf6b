/*
 * units.h - quantities as people write them. The parsers ignore letter case and the locale,
 * return false on anything else, and write their result only on success.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define SIZE_HINT "a size such as 512M or 1.5GiB"
#define DURATION_HINT "a time such as 500ms, 30s or 2h"
#define PERCENT_HINT "a percentage such as 3%"

bool parse_u64(const char *text, uint64_t *value);
bool parse_number(const char *text, double *value);
/* K, M, G, T and P are powers of 1024, with or without "B" or "iB". */
bool parse_size(const char *text, uint64_t *bytes);
/* ns, us, ms, s, m or min, h, d. Only zero may go without a unit. */
bool parse_duration(const char *text, double *seconds);
/* "3%" and "3" are both 0.03. */
bool parse_percent(const char *text, double *fraction);
bool parse_bool(const char *text, bool *value);

/* Returned by value, so that format_size(n).text can be an argument. */
struct short_text {
	char text[32];
};

struct short_text format_size(uint64_t bytes);
struct short_text format_duration(double seconds);
struct short_text format_percent(double fraction);

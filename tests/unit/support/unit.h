/* unit.h - cmocka, and temporary file trees that stand in for procfs and sysfs. */
#pragma once

/* cmocka.h needs these first. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "common/macros.h"

/* Ours is the one in common/error.h. */
#undef fail

#define TEST(name) static void name(void **state unused_parameter)
#define assert_between(value, low, high) \
	assert_in_range((long)((value)*1000), (long)((low)*1000), (long)((high)*1000))
#define assert_contains(text, part) assert_string_equal(strstr(text, part) ? (part) : (text), part)

struct tree {
	char path[32];
	int dir;
};

struct tree tree_new(void);
/* Makes the directories on the way. */
printf_like(3, 4) void tree_write(const struct tree *tree, const char *text, const char *path, ...);
void tree_remove(struct tree *tree);

/* qos.h - selectors, limits and classes, and how people write them as key=value. */
#pragma once

#include "common/error.h"

enum {
	NAME_SIZE = 48,
	OWNER_SIZE = 64,
	POLICY_SIZE = 128,
	SELECTOR_SIZE = 512,
	SELECTOR_NAME_SIZE = SELECTOR_SIZE + 32
};

/* In order of precedence. */
enum selector_kind {
	SELECT_NOTHING,
	SELECT_PID,
	SELECT_COMM,
	SELECT_POD,
	SELECT_UNIT,
	SELECT_CGROUP,
};

struct selector {
	enum selector_kind kind;
	int pid;
	char value[SELECTOR_SIZE]; /* in one spelling, so that equal selectors compare equal */
	/*
	 * From user=. With comm it means only this user's processes, and with unit a unit of this
	 * user's own systemd.
	 */
	bool has_user;
	uint32_t uid;
};

struct selector_name {
	char text[SELECTOR_NAME_SIZE];
};

/* SELECT_NOTHING if the key is not a selector's. */
enum selector_kind selector_kind_named(const char *key);
const char *selector_key(enum selector_kind kind);
bool selector_set(struct selector *selector, enum selector_kind kind, const char *value,
		  struct error *error);
/* After selector_set(). */
bool selector_set_uid(struct selector *selector, uint32_t uid, struct error *error);
/* A name or a number. Looking a name up may block. */
bool parse_user(const char *text, uint32_t *uid, struct error *error);
/* "comm=redis", or with a qualifier "comm=redis user=redis". */
bool selector_parse(struct selector *selector, const char *word, struct error *error);
/* Cuts a process's name to what a selector for it holds. */
void comm_normalise(char *comm);
bool selectors_equal(const struct selector *a, const struct selector *b);
/* An order for sorting. */
int selectors_compare(const struct selector *a, const struct selector *b);
struct selector_name selector_name(const struct selector *selector);

enum limit {
	LIMIT_FAST_MIN,
	LIMIT_FAST_MAX,
	LIMIT_MAX_SLOWDOWN,
	LIMIT_POLICY,
	LIMIT_KEYS
};

const char *limit_key(enum limit limit);

/* All zero means no limits. */
struct limits {
	bool has_fast_min, has_fast_max, has_max_slowdown;
	uint8_t unset; /* a bit for each limit that is "none", whatever the class says */
	uint64_t fast_min, fast_max;
	double max_slowdown;
	char policy[POLICY_SIZE];
};

bool limits_set(struct limits *limits, const char *key, const char *value, struct error *error);
bool limits_check(const struct limits *limits, struct error *error);
/* Whether they push memory out of the fast tier. */
static inline bool limits_have_ceiling(const struct limits *limits)
{
	return limits->has_fast_max || limits->has_max_slowdown;
}

/* `own`, with whatever it lacks taken from `inherited`. */
struct limits limits_over(const struct limits *own, const struct limits *inherited);

enum {
	ALLOW_FAST = 1,
	ALLOW_SLOW = 2,
	ALLOW_SWAP = 4
};

/* Whether clean, cold page cache may be dropped. The database stores these numbers. */
enum drop_cache {
	DROP_CACHE_AUTO, /* if the class may swap and `[tiers] swap` is on */
	DROP_CACHE_ON,
	DROP_CACHE_OFF
};

/* A class as it was written. A field that is zero has not been set; see class_completed(). */
struct qos_class {
	char name[NAME_SIZE];
	unsigned priority;
	double weight;
	struct limits limits;
	unsigned tiers;
	unsigned sample_interval_us, demote_after_s, swap_after_s, window_ms;
	double promotion_target;
	enum drop_cache drop_cache;
	char owner[OWNER_SIZE]; /* who declared it, if anybody did */
};

bool class_set_name(struct qos_class *class, const char *name, struct error *error);
bool class_set(struct qos_class *class, const char *key, const char *value, struct error *error);
bool class_check(const struct qos_class *class, struct error *error);

/* Split "key=value" into a key of at most NAME_SIZE - 1 bytes. Returns the value, or NULL. */
const char *split_word(const char *word, char key[NAME_SIZE], struct error *error);

#define DEFAULT_CLASS "standard"

/* Ends with a class that has no name. */
extern const struct qos_class built_in_classes[];

/* Fill in what was not set from the built-in class of the same name, or else the default. */
struct qos_class class_completed(const struct qos_class *class);

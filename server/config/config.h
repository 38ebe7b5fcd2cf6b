/* config.h - the configuration file, as described in docs/configuration.md. */
#pragma once

#include "common/qos.h"
#include "common/registry.h"
#include "common/vec.h"
#include "server/host/topology.h"
#include "server/host/zram_aging.h"

enum shared_pages {
	SHARED_AUTO,
	SHARED_PROMOTE,
	SHARED_MOVE,
	SHARED_SKIP
};
/* As `admin-group`, this leaves only root. */
#define NO_ADMIN_GROUP "none"

enum pod_class {
	POD_GUARANTEED,
	POD_BURSTABLE,
	POD_BESTEFFORT,
	POD_CLASSES
};

extern const char *const pod_class_names[POD_CLASSES];

/* What an assignment asks for, wherever it came from. */
struct rule {
	struct selector selector;
	char class_name[NAME_SIZE];
	struct limits limits;
	bool children;
};

/*
 * A key that a module declares for itself, with REGISTER_SETTING. It reads it with config_value().
 */
struct module_setting {
	const char *section, *key;
	bool (*check)(const char *value); /* optional */
	const char *hint;		  /* completes "KEY must be ..." */
};

REGISTRY(tierd_settings, struct module_setting);
#define REGISTER_SETTING(setting) REGISTER(tierd_settings, setting)

struct module_value {
	const struct module_setting *setting;
	char *text;
};

struct config {
	double interval_s;
	bool dry_run, reclaims_when_short;
	uint64_t migration_rate; /* bytes a second */
	enum shared_pages shared_pages;
	double history_retention_s;
	uint64_t history_rows;

	struct tier_settings tiers;
	struct zram_settings zram;

	double overhead; /* of sampling, as a share of the sampled thread's time */

	char admin_group[NAME_SIZE];
	char user_max_class[NAME_SIZE];
	uint64_t user_max_fast_min;

	bool kubernetes;
	char pod_classes[POD_CLASSES][NAME_SIZE];

	VEC(struct qos_class) classes;
	VEC(struct rule) rules;
	VEC(struct module_value) module_values;
};

/* Tells whether a class that the file does not define exists elsewhere, in the database. */
struct class_lookup {
	bool (*exists)(const char *name, const void *context);
	const void *context;
};

/* Errors begin with "FILE:LINE: ". On failure nothing needs freeing. */
bool config_parse(struct config *config, const char *name, const void *bytes, size_t size,
		  struct class_lookup others, struct error *error);
/* A missing file gives the defaults, unless it is `required`. */
bool config_load(struct config *config, const char *path, bool required, struct class_lookup others,
		 struct error *error);
void config_free(struct config *config);

/* NULL if the file does not set it. */
const char *config_value(const struct config *config, const struct module_setting *setting);
/* For settings that are on or off. */
bool config_switch(const struct config *config, const struct module_setting *setting,
		   bool fallback);
bool is_switch(const char *value);

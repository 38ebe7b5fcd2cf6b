/*
 * etag.h - a digest of what a class or an assignment asks for, for compare-and-set. It depends on
 * nothing else, so it survives a restart and a restore.
 */
#pragma once

#include "common/units.h"
#include "server/workload/workloads.h"

/* Stands for what does not exist. */
#define ETAG_ABSENT 0

uint64_t assignment_etag(const struct stored_assignment *stored);
uint64_t class_etag(const struct qos_class *class);
struct short_text etag_text(uint64_t etag);

/* Whether an export for this owner has it. An empty owner stands for all. */
bool class_is_exported(const struct qos_class *class, const char *owner);
bool assignment_is_exported(const struct assignment *assignment, const char *owner);
uint64_t export_etag(const struct workloads *workloads, const char *owner);

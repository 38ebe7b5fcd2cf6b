/* match.h - whether a selector matches a process. */
#pragma once

#include "server/config/config.h"
#include "server/host/procfs.h"
#include "server/host/roots.h"

struct pod {
	char uid[40];
	enum pod_class class;
};

/* The path in cgroup v2, or else in systemd's or the memory controller's v1 tree. Cuts the text. */
const char *cgroup_path(char *proc_cgroup);
/* Under either of the kubelet's cgroup drivers. */
bool cgroup_pod(const char *path, struct pod *pod);
/* The part of the path below a user's own systemd, and that user; NULL if it is not there. */
const char *cgroup_below_manager(const char *path, uint32_t *uid);
/* For "worker@1.service", "worker@.service". False if the name is no instance's. */
bool unit_template(const char *name, size_t length, char template[SELECTOR_SIZE]);
bool cgroup_matches(const char *path, const struct selector *selector);

/* A process whose facts are read only if a selector needs them. Set the first two fields. */
struct candidate {
	struct roots roots;
	pid_t pid;
	bool has_stat;
	struct proc_stat stat;
	char *status, *cgroup_text;
	const char *cgroup;
};

/* Its name is as a selector would hold it. */
const struct proc_stat *candidate_stat(struct candidate *candidate);
/* NULL if it is gone. */
const char *candidate_status(struct candidate *candidate);
const char *candidate_cgroup(struct candidate *candidate);
/* Whether it passes the user= of a comm selector, if there is one. */
bool candidate_has_user(struct candidate *candidate, const struct selector *selector);
/* For any kind but pid. */
bool candidate_matches(struct candidate *candidate, const struct selector *selector);
void candidate_done(struct candidate *candidate);

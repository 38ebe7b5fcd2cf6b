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
bool cgroup_matches(const char *path, const struct selector *selector);

/* A process whose facts are read only if a selector needs them. Set the first two fields. */
struct candidate {
	struct roots roots;
	pid_t pid;
	bool has_stat;
	struct proc_stat stat;
	char *cgroup_text;
	const char *cgroup;
};

const char *candidate_cgroup(struct candidate *candidate);
bool candidate_matches(struct candidate *candidate, const struct rule *rule);
void candidate_done(struct candidate *candidate);

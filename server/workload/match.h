/* match.h - whether a selector matches a process. */
#pragma once

#include "server/config/config.h"
#include "server/host/procfs.h"
#include "server/host/roots.h"

enum {
	POD_UID_SIZE = 40
};

struct pod {
	char uid[POD_UID_SIZE];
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

struct candidate_facts {
	char comm[COMM_SIZE]; /* as a selector would hold it */
	pid_t parent;
	bool has_memory; /* it is neither dead nor a kernel thread */
	bool first_thread_exited;
};

/*
 * A process being matched. Its facts are read only if a selector needs them, and only from files
 * that it cannot make a reader wait for. Set the first two fields, and zero the rest.
 */
struct candidate {
	struct roots roots;
	pid_t pid;
	bool has_facts;
	struct candidate_facts facts;
	char *status, *cgroup_text;
	const char *cgroup;
};

const struct candidate_facts *candidate_facts(struct candidate *candidate);
/* NULL if it is gone. */
const char *candidate_status(struct candidate *candidate);
const char *candidate_cgroup(struct candidate *candidate);
/* Whether it passes the user= of a comm selector, if there is one. */
bool candidate_has_user(struct candidate *candidate, const struct selector *selector);
/* For any kind but pid. */
bool candidate_matches(struct candidate *candidate, const struct selector *selector);
void candidate_done(struct candidate *candidate);

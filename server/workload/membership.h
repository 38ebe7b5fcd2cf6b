/*
 * membership.h - which processes are managed, and on what terms.
 *
 * A process is managed for as long as it lives and something asks for it. Up to three assignments
 * can: one for its pid (`own`), one that discovery matched (`matched`), and its shim's. The highest
 * ranking governs it, and the process is a member of exactly that assignment's service.
 */
#pragma once

#include "server/workload/process.h"

struct process *membership_find(const struct workloads *workloads, pid_t pid);
/* The first whose pid is not lower, or NULL. */
struct process *membership_from(const struct workloads *workloads, pid_t pid);
/* The managed process, or else one newly opened. Either way the caller must put it. */
int membership_open(struct workloads *workloads, pid_t pid, struct process **process);
/*
 * Whether the process with this pid and start time is gone. False too if that cannot be told now.
 */
bool membership_has_ended(struct workloads *workloads, pid_t pid, uint64_t start_time);
/* Call after changing what could govern a process. It is taken on, moved or released as need be. */
void membership_settle(struct process *process);

/* Put a stored assignment into force, in place of any with its selector. NULL if its pid died. */
struct assignment *membership_assign(struct workloads *workloads,
				     const struct stored_assignment *stored, enum origin origin);
void membership_unassign(struct workloads *workloads, struct assignment *assignment);
/* Apply what discovery found for a process. The assignment may be NULL. */
void membership_match(struct workloads *workloads, pid_t pid, struct assignment *assignment);
/* A user's assignment ends when the process is no longer theirs. This may release it. */
void membership_check_owner(struct process *process);
/* Whether it is managed already, or its user has the descriptors that it would take. */
bool membership_has_room_for(const struct process *process);
void membership_drop_empty_pods(struct workloads *workloads);

/* After classes or the configuration changed. */
void membership_refresh(struct workloads *workloads);
void membership_stop(struct workloads *workloads);

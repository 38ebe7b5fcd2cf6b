#include "server/workload/shim_family.h"

#include "server/workload/membership.h"
#include "server/workload/workloads.h"

static bool have_same_terms(const struct shim_terms *a, const struct shim_terms *b)
{
	const struct rule *ours = rule_of(&a->assignment), *theirs = rule_of(&b->assignment);

	return !strcmp(ours->class_name, theirs->class_name) &&
	       !strcmp(ours->limits.policy, theirs->limits.policy);
}

static bool is_forked_from(const struct process *child, const struct process *parent)
{
	return child->space.survey.complete && parent->space.survey.complete &&
	       parent->start_time <= child->start_time &&
	       child->family.inode == parent->family.inode &&
	       child->family.name == parent->family.name;
}

/* Those who had joined its service come along. */
static void move_family(struct process *process, struct assignment *joined)
{
	const struct assignment *own = &process->shim->assignment;

	vec_each(other, &process->workloads->processes) {
		if (*other != process && (*other)->shim && (*other)->shim->joined == own) {
			(*other)->shim->joined = joined;
			membership_settle(*other);
		}
	}
}

void shim_family_follow(struct process *process)
{
	struct shim_terms *terms = process->shim;
	struct process *parent = membership_find(process->workloads, process->parent_pid);

	if (terms->joined || !parent || !parent->shim || !is_forked_from(process, parent) ||
	    !have_same_terms(terms, parent->shim) ||
	    shim_assignment(parent->shim) == &terms->assignment)
		return;
	terms->joined = shim_assignment(parent->shim);
	move_family(process, terms->joined);
	membership_settle(process);
	service_end(&terms->assignment);
}

void shim_family_disband(struct process *process)
{
	move_family(process, NULL);
}

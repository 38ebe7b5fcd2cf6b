#include "server/analysis/subject.h"

#include "server/workload/match.h"

static bool has_match(const struct service *service, const struct caller *caller,
		      const struct selector *selector)
{
	vec_each(member, &service->members) {
		cleanup_with(candidate_done) struct candidate candidate = {
			.roots = service->workloads->host->roots, .pid = (*member)->pid
		};

		if (caller_may_see(caller, *member) && candidate_matches(&candidate, selector))
			return true;
	}
	return false;
}

static bool require_matching_service(struct api *api, struct rpc_call *call,
				     const struct selector *selector, struct subject *subject)
{
	const struct caller *caller = rpc_caller(call);
	struct selector_name name = selector_name(selector);

	vec_each(service, &api->workloads->services) {
		if (!has_match(*service, caller, selector))
			continue;
		if (!caller_may_see_all_of(caller, *service))
			return rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED,
					"%s is part of a service with other users' processes; "
					"select one of yours with pid=",
					name.text);
		if (subject->service)
			return rpc_fail(
				call, GRPC_STATUS_FAILED_PRECONDITION,
				"%s matches several services, such as %s and %s; choose one",
				name.text, assignment_name(subject->service->assignment).text,
				assignment_name((*service)->assignment).text);
		subject->service = *service;
	}
	if (subject->service)
		return true;
	if (!caller->admin)
		return rpc_fail(call, GRPC_STATUS_NOT_FOUND,
				"%s matches no managed process of yours", name.text);
	return rpc_fail(call, GRPC_STATUS_NOT_FOUND,
			"%s is not managed; start with `tierctl set-qos %s standard`", name.text,
			name.text);
}

bool require_subject(struct api *api, struct rpc_call *call, const void *selector_message,
		     struct subject *subject)
{
	struct selector selector;

	*subject = (struct subject){ 0 };
	if (!require_selector(api, call, selector_message, &selector))
		return false;
	if (selector.kind == SELECT_PID) {
		subject->process = require_inspectable(api, call, selector_message);
		if (!subject->process)
			return false;
		subject->service = subject->process->space.service;
		return true;
	}

	struct assignment *assignment = assignments_best(&api->workloads->assignments, &selector);

	/* A user must not learn which assignments there are. */
	if (!assignment || !rpc_caller(call)->admin)
		return require_matching_service(api, call, &selector, subject);
	subject->service = service_of(api->workloads, assignment);
	if (!subject->service->members.count && assignment->searched)
		return rpc_fail(call, GRPC_STATUS_FAILED_PRECONDITION, "%s matches no process",
				selector_name(&selector).text);
	return true;
}

struct selector_name subject_name(const struct subject *subject)
{
	struct selector_name name;

	if (!subject->process)
		return assignment_name(subject->service->assignment);
	snprintf(name.text, sizeof(name.text), "pid %d", subject->process->pid);
	return name;
}

struct process *subject_process(const struct subject *subject, size_t index)
{
	if (subject->process)
		return index ? NULL : subject->process;
	return index < subject->service->members.count ? subject->service->members.items[index]
						       : NULL;
}

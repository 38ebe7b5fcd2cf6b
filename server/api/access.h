/* access.h - who may see and do what. A check that returns false or NULL has ended the call. */
#pragma once

#include "server/api/api.h"

#define autoput cleanup_with(cleanup_process)

static inline void cleanup_process(struct process **process)
{
	process_put(*process);
}

bool caller_may_see(const struct caller *caller, const struct process *process);
/* Whether all its processes were the caller's in the last round. */
bool caller_may_see_all_of(const struct caller *caller, const struct service *service);
/* The same rule that history_search() applies to stored entries. */
bool caller_may_see_entry(const struct caller *caller, const struct history_entry *entry);
bool caller_may_see_addresses(const struct caller *caller, const struct process *process);

/* For all that the caller may see of the selector, which may be SELECT_NOTHING. */
struct history_query history_query_for(const struct api *api, const struct caller *caller,
				       const struct selector *selector);

bool limits_are_feasible(const struct api *api, const struct limits *limits, struct error *error);
/* Whether only an administrator may ask for it. */
bool class_is_above_users(const struct api *api, const struct qos_class *class);

/* `action` completes "only root and the tierd group may ...". */
bool require_admin(struct api *api, struct rpc_call *call, const char *action);
/* A pid comes back as our namespace numbers it, or as 0 if the caller's has no such process. */
bool require_any_selector(struct api *api, struct rpc_call *call, const void *message,
			  struct selector *selector);
/* Likewise, but never 0. */
bool require_selector(struct api *api, struct rpc_call *call, const void *message,
		      struct selector *selector);
/* A live process that the caller may see, managed or not. The caller must put it. */
struct process *require_process(struct api *api, struct rpc_call *call,
				const struct selector *selector);
/* A managed process whose addresses the caller may see, named by a Selector message. Not held. */
struct process *require_inspectable(struct api *api, struct rpc_call *call, const void *message);

/* The class exists, the limits fit the machine, and the caller may ask for both. Tidies the name.
 */
bool require_terms(struct api *api, struct rpc_call *call, struct rule *rule);
/* An administrator may go beyond a user's part of them. */
bool require_descriptors(struct api *api, struct rpc_call *call, const struct process *process);
bool require_store(struct api *api, struct rpc_call *call);

/* A list's position, and the size of its next page. */
struct page {
	uint64_t token;
	unsigned size;
};

bool require_page(struct rpc_call *call, uint32_t size, const char *token, struct page *page);

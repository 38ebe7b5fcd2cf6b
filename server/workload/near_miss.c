#include "server/workload/near_miss.h"

#include "common/arena.h"
#include "common/names.h"
#include "common/text.h"

enum {
	/*
	 * Each rule is compared with every name on the host. More explains more, for more CPU time.
	 */
	MAX_RULES = 16,
	SHORTEST_PART = 3,
};

#define TOO_FAR SIZE_MAX

/* A selector that would match something. */
struct option {
	enum selector_kind kind;
	char *value;
	int64_t uid; /* of the manager that runs a user's unit; otherwise -1 */
	pid_t pid;   /* one that it would match */
};

typedef VEC(struct option) option_list;

static int by_selector(const void *left, const void *right)
{
	const struct option *a = left, *b = right;
	int order = COMPARE(a->kind, b->kind) ?: strcmp(a->value, b->value);

	return order ?: COMPARE(a->uid, b->uid);
}

static void add_cgroups(option_list *options, struct arena *arena, const struct process_info *info)
{
	const char *path = info->cgroup;
	uint32_t uid = 0;
	const char *below_manager = cgroup_below_manager(path, &uid);

	for (const char *slash = path, *end; *slash == '/' && slash[1]; slash = end) {
		end = strchrnul(slash + 1, '/');

		char *level = arena_printf(arena, "%.*s", (int)(end - path), path);
		char *name = level + (slash + 1 - path);
		bool of_user = below_manager && slash >= below_manager;

		vec_push(options, (struct option){ SELECT_CGROUP, level, -1, info->pid });
		if (strchr(name, '.'))
			vec_push(options,
				 (struct option){ SELECT_UNIT, name, of_user ? (int64_t)uid : -1,
						  info->pid });
	}
}

/* What is compared: a unit without its type, and a cgroup's last component. */
static void copy_stem(char stem[SELECTOR_SIZE], enum selector_kind kind, const char *value)
{
	text_copy_sized(stem, SELECTOR_SIZE,
			kind == SELECT_CGROUP ? strrchr(value, '/') + 1 : value);
	if (kind == SELECT_UNIT && strrchr(stem, '.'))
		*strrchr(stem, '.') = '\0';
}

static bool is_part_of(const char *part, const char *whole)
{
	return strlen(part) >= SHORTEST_PART && strcasestr(whole, part);
}

/* A typo is nearest, and then a name that contains the other or is contained in it. */
static size_t distance_to(const struct selector *given, const struct option *option)
{
	char ours[SELECTOR_SIZE], theirs[SELECTOR_SIZE];

	copy_stem(ours, given->kind, given->value);
	copy_stem(theirs, option->kind, option->value);

	size_t edits = names_distance(ours, theirs), length = strlen(ours);

	if (edits <= (length + 1) / 3)
		return edits;
	if (is_part_of(ours, theirs) || is_part_of(theirs, ours))
		return length + edits;
	return TOO_FAR;
}

static void suggest(struct assignment *rule, const option_list *options, struct roots roots)
{
	const struct selector *given = &rule_of(rule)->selector;
	const struct option *nearest = NULL;
	size_t least = TOO_FAR;

	vec_each(option, options) {
		size_t distance =
			option->kind == given->kind ? distance_to(given, option) : TOO_FAR;

		if (distance < least) {
			nearest = option;
			least = distance;
		}
	}
	if (!nearest)
		return;

	cleanup_with(candidate_done) struct candidate process = { .roots = roots,
								  .pid = nearest->pid };
	struct selector meant = { .kind = nearest->kind,
				  .has_user = nearest->uid >= 0,
				  .uid = nearest->uid };

	if (given->kind == SELECT_COMM && given->has_user) {
		meant.has_user = true;
		meant.uid = status_ids(candidate_status(&process), "Uid:").real;
	}
	text_copy(meant.value, nearest->value);
	if (!text_copy(rule->near_miss, selector_name(&meant).text))
		*rule->near_miss = '\0';
}

static bool wants_suggestion(const struct assignment *rule)
{
	enum selector_kind kind = rule_of(rule)->selector.kind;

	return !rule->found && kind != SELECT_PID && kind != SELECT_POD;
}

void near_misses_find(struct search *search)
{
	autoarena struct arena arena = { 0 };
	autovec option_list options = { 0 };
	autovec rule_index rules = { 0 };

	/* The newest are the likeliest to be mistakes that somebody is looking at. */
	for (size_t i = search->rules.count; i--;) {
		*search->rules.items[i].near_miss = '\0';
		if (wants_suggestion(&search->rules.items[i]) && rules.count < MAX_RULES)
			vec_push(&rules, &search->rules.items[i]);
	}
	if (!rules.count)
		return;
	vec_each(info, &search->processes) {
		vec_push(&options, (struct option){ SELECT_COMM, info->comm, -1, info->pid });
		if (info->cgroup)
			add_cgroups(&options, &arena, info);
	}
	vec_sort_unique(&options, by_selector);
	vec_each(rule, &rules)
		suggest(*rule, &options, search->roots);
}

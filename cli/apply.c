#include "cli/assignment.h"
#include "cli/difference.h"
#include "cli/manifest.h"

/* Of the largest kind, these many stay under the server's 1 MiB for a message. */
enum {
	ASSIGNMENTS_PER_MESSAGE = 1000
};

static json_t *load(const char *path)
{
	json_error_t failure;
	json_t *root = strcmp(path, "-") ? json_load_file(path, JSON_REJECT_DUPLICATES, &failure)
					 : json_loadf(stdin, JSON_REJECT_DUPLICATES, &failure);
	const char *key;
	json_t *value;

	if (!root && failure.line < 0)
		die("%s", failure.text);
	if (!root)
		die_of_status(TIER_INVALID_ARGUMENT, "%s:%d: this is not JSON: %s", path,
			      failure.line, failure.text);
	if (!json_is_object(root))
		die_of_status(TIER_INVALID_ARGUMENT,
			      "%s must be an object; see `tierctl help apply`", path);
	/* A misspelt list would otherwise be pruned. */
	json_object_foreach(root, key, value) {
		bool is_list = !strcmp(key, "classes") || !strcmp(key, "assignments");
		bool is_metadata = !strcmp(key, "etag") || !strcmp(key, "sequence");

		if (!is_metadata && !(is_list && json_is_array(value)))
			die_of_status(
				TIER_INVALID_ARGUMENT,
				"%s: expected the lists \"classes\" and \"assignments\", not this "
				"\"%s\"",
				path, key);
	}
	return root;
}

static void *require_item(void *message, const char *path, const char *kind, size_t index,
			  const struct error *error)
{
	if (!message)
		die_of_status(TIER_INVALID_ARGUMENT, "%s: %s %zu: %s", path, kind, index + 1,
			      error->text);
	return message;
}

static message_list pack_manifest(const char *path, Tierd__V1__ApplyRequest message)
{
	json_auto_t *root = load(path);
	autoarena struct arena arena = { 0 };
	message_list parts = { 0 };
	struct error error;
	json_t *item;
	size_t i;

	json_array_foreach(json_object_get(root, "classes"), i, item)
		ARENA_APPEND(&arena, &message, classes,
			     require_item(manifest_read_class(&arena, item, &error), path, "class",
					  i, &error));
	json_array_foreach(json_object_get(root, "assignments"), i, item) {
		if (message.n_assignments == ASSIGNMENTS_PER_MESSAGE) {
			message.more = true;
			vec_push(&parts, pack(&message.base));
			tierd__v1__apply_request__init(&message);
		}
		ARENA_APPEND(&arena, &message, assignments,
			     require_item(manifest_read_assignment(&arena, item, &error), path,
					  "assignment", i, &error));
	}
	vec_push(&parts, pack(&message.base));
	return parts;
}

static int run(struct invocation *invocation)
{
	Tierd__V1__ApplyRequest message = TIERD__V1__APPLY_REQUEST__INIT;

	message.owner = flag_text(invocation, "owner");
	message.etag = flag_text(invocation, "etag");
	message.prune = flag_value(invocation, "prune") != NULL;
	message.dry_run = flag_value(invocation, "dry-run") != NULL;
	message.force = flag_value(invocation, "force") != NULL;
	message.refuse_overcommit = flag_value(invocation, "no-overcommit") != NULL;
	if (message.prune && !*message.owner)
		die_of_usage("--prune needs --owner, and removes only what that owner has");

	message_list parts = pack_manifest(invocation->words[0], message);
	autoreply Tierd__V1__ApplyResponse *reply = request_in_parts(
		invocation, "Fleet/Apply", &parts, &tierd__v1__apply_response__descriptor);

	return print_difference(invocation, reply);
}

static const struct command apply_command = {
	.name = "apply",
	.arguments = "FILE",
	.summary = "set classes and assignments from a file, all or nothing",
	.help = "FILE, or - for standard input, is JSON as `tierctl export` writes it. Its keys\n"
		"and values are those of define-class and set-qos:\n"
		"\n  {\"classes\": [{\"name\": \"cache\", \"priority\": 250}],\n"
		"   \"assignments\": [{\"selector\": \"unit=redis\", \"class\": \"cache\",\n"
		"                    \"fast-min\": \"1G\"}]}\n"
		"\nExamples:\n"
		"  tierctl apply --dry-run qos.json\n"
		"  tierctl apply --owner scheduler --prune qos.json\n",
	.order = 23,
	.least_words = 1,
	.most_words = 1,
	.flags = { { "dry-run", NULL, "show the difference, and change nothing" },
		   { "owner", "NAME", "the tool or team that manages these entries" },
		   { "prune", NULL, "remove that owner's entries that FILE does not list" },
		   { "force", NULL, "take over entries of another owner" },
		   { "etag", "ETAG", "only if the owner's export still has this etag" },
		   OVERCOMMIT_FLAG },
	.run = run,
};
REGISTER_COMMAND(apply_command);

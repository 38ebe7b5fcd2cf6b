#include "cli/difference.h"

#include "cli/json.h"
#include "cli/manifest.h"
#include "common/text.h"

static void print_safely(const char *text)
{
	char safe[2048];

	fputs(text_escape(text, safe, sizeof(safe)), stdout);
}

/* Takes the reference. */
static void print_item(char sign, json_t *item)
{
	const char *key;
	json_t *value;

	putchar(sign);
	json_object_foreach(item, key, value) {
		autofree char *other = json_dumps(value, JSON_ENCODE_ANY);

		if (!strcmp(key, "name"))
			fputs(" class ", stdout);
		else if (!strcmp(key, "selector") || !strcmp(key, "class"))
			putchar(' ');
		else
			printf(" %s=", key);
		print_safely(json_string_value(value) ?: other);
	}
	putchar('\n');
	json_decref(item);
}

static void print_change(const Tierd__V1__Change *change)
{
	if (change->class_before)
		print_item('-', manifest_class(change->class_before));
	if (change->class_after)
		print_item('+', manifest_class(change->class_after));
	if (change->assignment_before)
		print_item('-', manifest_assignment(change->assignment_before));
	if (change->assignment_after)
		print_item('+', manifest_assignment(change->assignment_after));
	if (change->pause_after)
		print_item('+', json_pack("{ss}", change->pause_after->drain ? "drain" : "pause",
					  change->pause_after->name));
}

int print_difference(const struct invocation *invocation, const Tierd__V1__ApplyResponse *reply)
{
	size_t all = (size_t)reply->created + reply->updated + reply->removed;

	if (invocation->json)
		return json_print_message(&reply->base);
	for (size_t i = 0; i < reply->n_changes; i++)
		print_change(reply->changes[i]);
	if (all > reply->n_changes)
		printf("... and %zu more\n", all - reply->n_changes);
	printf("%u created, %u updated, %u removed, %u unchanged%s\n", reply->created,
	       reply->updated, reply->removed, reply->unchanged,
	       flag_value(invocation, "dry-run") ? " (dry run: nothing was changed)" : "");
	return EXIT_SUCCESS;
}

#include "cli/command.h"
#include "cli/json.h"
#include "cli/manifest.h"
#include "tierd/v1/fleet.pb-c.h"

static int run(struct invocation *invocation)
{
	Tierd__V1__ExportRequest message = TIERD__V1__EXPORT_REQUEST__INIT;
	json_t *classes = json_array(), *assignments = json_array();
	json_t *root = json_pack("{soso}", "classes", classes, "assignments", assignments);

	message.owner = flag_text(invocation, "owner");
	subscribe(invocation, "Fleet/Export", &message.base);
	for (;;) {
		autoreply Tierd__V1__ExportResponse *part =
			next_reply(invocation, &tierd__v1__export_response__descriptor);

		if (!part)
			break;
		for (size_t i = 0; i < part->n_classes; i++)
			json_array_append_new(classes, manifest_class(part->classes[i]));
		for (size_t i = 0; i < part->n_assignments; i++)
			json_array_append_new(assignments,
					      manifest_assignment(part->assignments[i]));
		json_object_set_new(root, "etag", json_string(part->etag));
		if (flag_value(invocation, "sequence"))
			json_object_set_new(root, "sequence", json_integer(part->sequence));
	}
	json_print(root);
	return EXIT_SUCCESS;
}

static const struct command export_command = {
	.name = "export",
	.arguments = "",
	.summary = "write the classes and assignments as apply reads them",
	.help = "The output has what was set with tierctl or the API, but not what is in the\n"
		"configuration file. Assignments by pid are left out unless they have an owner.\n"
		"The same state always gives the same output, so it suits version control.\n"
		"\nExample:\n"
		"  tierctl export --owner scheduler >qos.json\n",
	.order = 24,
	.flags = { { "owner", "NAME", "only what this owner has" },
		   { "sequence", NULL, "include the number to give to `events --after`" } },
	.run = run,
};
REGISTER_COMMAND(export_command);

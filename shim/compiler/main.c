/*
 * tierobj-cc - a C compiler driver that turns annotated pointers into libtierobj's guides.
 *
 * The user's own compiler preprocesses each file, so that we see the very code that it will
 * compile, with every macro expanded. It also compiles the original, for diagnostics and
 * dependencies. It then compiles the rewritten text, without warnings, for the object file.
 *
 * In between, a file goes through these passes:
 *   tokens.c, parse.c   make tokens and a syntax tree of the preprocessed text
 *   flow.c              finds which values may be movable objects, and where they escape
 *   check.c             refuses what cannot be made right
 *   rewrite.c           edits the tokens, to add scopes and barriers and to replace allocators
 */
#include "shim/compiler/check.h"
#include "shim/compiler/flow.h"
#include "shim/compiler/report.h"
#include "shim/compiler/rewrite.h"
#include "shim/compiler/toolchain.h"

#define NESTING_VARIABLE "TIEROBJ_CC_RUNNING"
#define ALL_INPUTS (ROLE_SOURCE | ROLE_CPLUSPLUS | ROLE_OTHER_INPUT)

static const char usage[] =
	"usage: tierobj-cc [--tobj-OPTION...] COMPILER_ARGUMENTS...\n"
	"\n"
	"Compiles and links C as COMPILER would, but has libtierobj manage the objects of\n"
	"pointers that are declared as in `struct value *TOBJ_MANAGED value`.\n"
	"\n"
	"  --tobj-cc=COMPILER  the gcc or clang to use; $TIEROBJ_CC, or else cc\n"
	"  --tobj-explain      list each place that may pin an object, and why\n"
	"  --tobj-print        print the rewritten source, and compile nothing\n"
	"  --tobj-help         print this\n";

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>

/* A run is short, so the syntax tree and the argument lists are left for exit() to free. */
__attribute__((visibility("default"))) int __lsan_is_turned_off(void)
{
	return 1;
}
#endif

/* The annotations become markers in the text that we parse, and nothing in the original. */
static void add_annotations(argument_list *list, bool as_markers)
{
	push_all(list, "-idirafter", xasprintf("%s/include", installation_prefix()),
		 "-D__TIEROBJ_CC__=1",
		 as_markers ? "-DTOBJ_MANAGED=" MANAGED_MARKER : "-DTOBJ_MANAGED=",
		 as_markers ? "-DTOBJ_LENDS=" LENDS_MARKER : "-DTOBJ_LENDS=",
		 as_markers ? "-DTOBJ_BORROWS=" BORROWS_MARKER : "-DTOBJ_BORROWS=");
}

static void add_input(argument_list *list, const struct argument *input)
{
	if (input->language)
		push_all(list, "-x", input->language);
	vec_push(list, input->text);
}

static void add_output(argument_list *list, enum stage stage, const char *output)
{
	if (stage == STAGE_CHECK)
		vec_push(list, "-fsyntax-only");
	else
		push_all(list, stage == STAGE_ASSEMBLY ? "-S" : "-c", "-o", output);
}

static char *default_output(const struct command *command, const struct argument *input)
{
	return with_suffix(input->text, command->stage == STAGE_ASSEMBLY ? ".s" : ".o", false);
}

/* The compiler would derive these from the output, which may be a temporary file of ours. */
static void add_dependency_names(argument_list *list, const struct command *command,
				 const struct argument *input)
{
	const char *target = command->output;

	if (!target)
		target = with_suffix(input->text, ".o", false);
	if (!command_find(command, "-MD") && !command_find(command, "-MMD"))
		return;
	if (!command_find(command, "-MF"))
		push_all(list, "-MF", with_suffix(target, ".d", true));
	if (!command_find(command, "-MT") && !command_find(command, "-MQ"))
		push_all(list, "-MQ", target);
}

static int compile_original(const struct command *command, const struct argument *input,
			    enum stage stage, const char *output)
{
	argument_list list = compiler_command(command);

	command_append(command, ROLE_GENERAL | ROLE_PREPROCESSOR | ROLE_DEPENDENCIES | ROLE_LISTING,
		       &list);
	add_annotations(&list, false);
	add_dependency_names(&list, command, input);
	add_output(&list, stage, output);
	add_input(&list, input);
	return run(&list, NULL, false);
}

static int compile_rewritten(const struct command *command, const struct text *text,
			     const char *output)
{
	const char *path = temporary_path("rewritten.i");
	argument_list list = compiler_command(command);
	FILE *file = fopen(path, "we");

	if (!file)
		die_of_errno(path);
	text_write(text, file);
	if (ferror(file) | fclose(file))
		die_of_errno(path);

	command_append(command, ROLE_GENERAL, &list);
	add_output(&list, command->stage, output);
	push_all(&list, "-w", path);
	return run(&list, NULL, false);
}

static bool preprocess(const struct command *command, const struct argument *input, bool for_gcc,
		       bool hide_errors, struct text *text)
{
	const char *path = temporary_path("preprocessed");
	char *headers = xasprintf("%s/include/tierobj", installation_prefix());
	argument_list list = compiler_command(command);
	size_t size;

	if (input->role == ROLE_SOURCE)
		push_all(&list, "-include", xasprintf("%s/rewritten.h", headers));
	command_append(command, ROLE_GENERAL | ROLE_PREPROCESSOR, &list);
	add_annotations(&list, true);
	/* Or what a system header's macro expands to would count as part of that header. */
	if (for_gcc)
		vec_push(&list, "-ftrack-macro-expansion=0");
	push_all(&list, "-E", "-w");
	add_input(&list, input);
	if (run(&list, path, hide_errors) != 0)
		return false;

	char *bytes = read_whole_file(path, &size);

	text_scan(text, bytes, size, headers);
	return true;
}

static bool parse(const struct command *command, struct unit *unit, bool for_gcc)
{
	static const char *const passed_on[] = { "-fms-extensions", "-fshort-enums",
						 "-fpack-struct", "-fshort-wchar" };
	const char *standard = command_find(command, "-std=");
	autovec argument_list flags = { 0 };

	/* Later dialects accept the earlier ones, but for words that became keywords. */
	if (command_find(command, "-ansi") ||
	    (standard && (strstr(standard, "89") || strstr(standard, "90"))))
		vec_push(&flags, "-std=gnu89");
	else
		vec_push(&flags, standard && strchr(standard, '2') ? "-std=gnu2x" : "-std=gnu17");
	for (size_t i = 0; i < ARRAY_SIZE(passed_on); i++)
		if (command_find(command, passed_on[i]))
			vec_push(&flags, command_find(command, passed_on[i]));
	return unit_parse(unit, for_gcc, flags.items, flags.count);
}

static void translate(const struct command *command, struct unit *unit, bool for_gcc)
{
	if (!parse(command, unit, for_gcc)) {
		report_error(vec_last(&unit->text.tokens),
			     "check that libclang is installed properly",
			     "libclang could not read this file");
		return;
	}
	check_parse(unit);
	if (report_has_errors())
		return;
	flow_analyse(unit);
	check_unit(unit);
	if (!report_has_errors())
		rewrite_unit(unit);
}

static void refuse_annotations(const struct text *text)
{
	vec_each(token, &text->tokens)
		if (token_is(text, token, MANAGED_MARKER " " LENDS_MARKER))
			report_error(
				token,
				"keep this declaration out of C++ files, or use <tierobj.h> there",
				"tierobj-cc cannot rewrite C++");
}

static int compile(const struct command *command, const struct argument *input, const char *output)
{
	struct unit unit = { 0 };
	bool for_gcc = !compiler_is_clang(command);
	const char *discarded = temporary_path("original.s");

	/* If preprocessing fails, the original's errors are clearer, unless it has none. */
	if (!preprocess(command, input, for_gcc, true, &unit.text)) {
		if (compile_original(command, input, STAGE_ASSEMBLY, discarded) == 0)
			preprocess(command, input, for_gcc, false, &unit.text);
		return 1;
	}
	if (input->role == ROLE_SOURCE)
		translate(command, &unit, for_gcc);
	else
		refuse_annotations(&unit.text);
	if (!unit.text.edited && !report_has_errors() && !command->print)
		return compile_original(command, input, command->stage, output);

	/* Some warnings come only from the optimiser. */
	enum stage stage = command_has(command, "-w") ? STAGE_CHECK : STAGE_ASSEMBLY;
	int status = compile_original(command, input, MIN(command->stage, stage), discarded);

	if (status != 0)
		return status;
	status = report_has_errors();
	report_print(!command_has(command, "-w"));
	if (status == 0 && command->print)
		text_print(&unit.text, stdout);
	else if (status == 0 && command->stage != STAGE_CHECK)
		status = compile_rewritten(command, &unit.text, output);
	return status;
}

/* A source file is read several times, which standard input cannot be. */
static const char *save_standard_input(void)
{
	const char *path = temporary_path("stdin");
	size_t size;
	autofree char *bytes = read_whole_file("/dev/stdin", &size);
	FILE *file = fopen(path, "we");

	if (!file || fwrite(bytes, 1, size, file) != size || fclose(file) != 0)
		die_of_errno(path);
	return path;
}

static const char *output_for(const struct command *command, const struct argument *input)
{
	if (command->stage == STAGE_LINK)
		return temporary_path(default_output(command, input));
	if (command->output)
		return command->output;
	return default_output(command, input);
}

/* Leaves the object in the input's place, if the command goes on to link. */
static int compile_input(const struct command *command, struct argument *input)
{
	const char *output = output_for(command, input);

	if (input->role == ROLE_OTHER_INPUT) {
		if (command->stage == STAGE_LINK || command->print)
			return 0;
		return compile_original(command, input, command->stage, output);
	}
	if (strcmp(input->text, "-") == 0)
		input->text = save_standard_input();

	int status = compile(command, input, output);

	report_forget();
	*input = (struct argument){ ROLE_OTHER_INPUT, output, NULL };
	return status;
}

static int link_program(const struct command *command)
{
	argument_list list = compiler_command(command);
	char *libraries = xasprintf("%s/lib", installation_prefix());

	if (command_has(command, "-static") || command_has(command, "-static-pie")) {
		fputs("tierobj-cc: cannot link statically, as libtierobj is a shared library\n",
		      stderr);
		return 1;
	}
	vec_each(argument, &command->arguments) {
		add_input(&list, argument);
		if (argument->language)
			push_all(&list, "-x", "none");
	}
	if (command->output)
		push_all(&list, "-o", command->output);
	if (!command_has(command, "-r"))
		push_all(&list, "-L", libraries, "-Wl,--push-state,--as-needed", "-ltierobj",
			 "-Wl,--pop-state");
	if (!command_has(command, "-r") && !command_has(command, "-nostdlib") &&
	    compiler_has_library(command, "libstdc++.so"))
		push_all(&list, "-Wl,--push-state,--as-needed", "-lstdc++", "-lm",
			 "-Wl,--pop-state");
	if (strcmp(libraries, "/usr/lib") != 0)
		push_all(&list, "-Xlinker", "-rpath", "-Xlinker", libraries);
	return run(&list, NULL, false);
}

static int pass_through(const struct command *command)
{
	argument_list list = compiler_command(command);

	vec_each(argument, &command->original)
		vec_push(&list, *argument);
	/* So that a plain compiler rejects the result, should anyone go on to compile it. */
	if (command->stage == STAGE_PREPROCESS)
		add_annotations(&list, true);
	return run(&list, NULL, false);
}

static int build(struct command *command)
{
	int status = 0;

	vec_each(input, &command->arguments)
		if (input->role & ALL_INPUTS && compile_input(command, input) != 0)
			status = 1;
	if (status != 0 || command->stage != STAGE_LINK || command->print)
		return status;
	return link_program(command);
}

int main(int argc, char **argv)
{
	static struct command command;

	if (!command_parse(&command, argc, argv))
		return 2;
	if (command.help || argc == 1) {
		fputs(usage, command.help ? stdout : stderr);
		return command.help ? 0 : 2;
	}
	if (getenv(NESTING_VARIABLE)) {
		fprintf(stderr,
			"tierobj-cc: `%s` leads back to tierobj-cc; name gcc or clang in "
			"TIEROBJ_CC\n",
			command.compiler);
		return 2;
	}
	setenv(NESTING_VARIABLE, "1", 1);
	report_explain_pins(command.explain);

	size_t nr_inputs = command_count(&command, ALL_INPUTS);

	if (nr_inputs > 1 && command.output && command.stage > STAGE_CHECK &&
	    command.stage < STAGE_LINK) {
		fputs("tierobj-cc: -o cannot go with -c or -S and several files\n", stderr);
		return 2;
	}
	if (command.stage == STAGE_PREPROCESS || !nr_inputs)
		return pass_through(&command);
	return build(&command);
}

/* Each way in which an address can get out of a scope's sight pins that object, and no other. */
#include <alloca.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <unistd.h>

#include "migrate.h"
#include "other_file.h"

static struct node {
	int kind;
	char *TOBJ_MANAGED text;
} node, bystander;

static const char *alias;

/* Runs a case that leaves an address within node.text in `alias`, or in `remembered`. */
static void check(const char *name, void (*escape)(void))
{
	node.text = strdup("12 key=value,and more");
	alias = remembered = NULL;
	escape();
	require_objects(1, 1);
	node.text[15] = '!';
	printf("%s: %s\n", name, alias ?: remembered);
	free(node.text);
	node.text = NULL;
	require_objects(1, 0);
}

#define CASE(name, ...)                                           \
	static void name(void)                                    \
	{                                                         \
		__VA_ARGS__;                                      \
	}                                                         \
	__attribute__((constructor)) static void add_##name(void) \
	{                                                         \
		cases[nr_cases++] = (struct test){ #name, name }; \
	}

static struct test {
	const char *name;
	void (*escape)(void);
} cases[64];
static int nr_cases;

/* Pinning at the last moment would hide a miss, so the address is first kept while objects move. */
#define LATER(address) (migrate_if_unscoped(), alias = (address))

const char *text_of(const struct node *owner);
const char *text_of(const struct node *owner)
{
	return owner->text;
}

static void *keep_in_thread(void *text)
{
	usleep(30000);
	return (void *)(alias = text);
}

static void take_node(struct node copy)
{
	struct node *whole = &copy;

	remember(whole->text);
}

CASE(global, alias = node.text + 3)
CASE(callee, remember(node.text))
CASE(callee_by_pointer, void (*volatile keep)(const char *) = remember; keep(node.text))
CASE(returned, const char *text = text_of(&node); LATER(text))
CASE(out_parameter, struct slice value; find_value(node.text, &value); LATER(value.start))
CASE(out_array, char *fields[1]; node.text[12] = ';'; split(node.text, fields, 1); LATER(*fields))
CASE(integer, uintptr_t hidden = ~(uintptr_t)node.text; LATER((char *)~hidden))
CASE(bytes, char *text = node.text, bytes[8]; memcpy(bytes, &text, 8); migrate();
     memcpy(&alias, bytes, 8))
CASE(pointer_to_local, char *text, **place = &text; text = node.text; LATER(*place))
CASE(
	punned,
	union {
		char *text;
		long number;
	} both = { node.text };
	LATER((char *)both.number))
CASE(literal, struct slice *slice = &(struct slice){ node.text, 1 }; LATER(slice->start))
CASE(whole_struct, static struct slice kept; kept = first_word(node.text); LATER(kept.start))
CASE(library, strtok(node.text, "="); LATER(strtok(NULL, "")))
CASE(end_pointer, static char *end; strtol(node.text, &end, 10); LATER(end))
CASE(thread, pthread_t other; pthread_create(&other, NULL, keep_in_thread, node.text); migrate();
     pthread_join(other, NULL))
CASE(atomic, static char *_Atomic shared; atomic_store(&shared, node.text); LATER(shared))
CASE(assembly, char *text; __asm__("" : "=r"(text) : "0"(node.text)); LATER(text))
CASE(offset_table, const char *text = string_at(&node, offsetof(struct node, text)); LATER(text))
CASE(base_struct, const char *text = label_of(&node); LATER(text))
CASE(untyped_copy, struct shape shape; copy_bytes(&shape, &node, sizeof(shape)); LATER(shape.label))
CASE(arithmetic, node.text += 3; const char *text = string_at(&node, 8); node.text -= 3;
     LATER(text))
CASE(by_value, take_node(node))
CASE(on_alloca, struct node *brief = alloca(sizeof(*brief)); brief->text = node.text;
     LATER(string_at(brief, 8)))
CASE(three_owners, static struct node two[2]; two[0].text = node.text; two[1].text = node.text;
     LATER(string_at(two + 1, 8)))
CASE(thread_local_variable, static _Thread_local char *TOBJ_MANAGED own; own = node.text;
     LATER(own))
CASE(
	packed,
	static struct __attribute__((packed, aligned(8))) {
		char first;
		char *TOBJ_MANAGED text;
	} tight;
	tight.text = node.text; memcpy(&alias, (char *)&tight + 1, 8))

/* An address just past the end belongs to its own object, not to the next. */
static void check_end_pointer(void)
{
	static char *end;

	node.text = memset(malloc(32), 'x', 32);
	end = node.text + 32;
	require_objects(1, 1);
	end[-1] = '\0';
	puts(node.text);
	free(node.text);
}

static void check_library_reallocation(void)
{
	FILE *file = fmemopen("short\na line that is longer than its buffer\n", 44, "r");
	size_t size = 8;

	node.text = malloc(size);
	while (migrate(), getline(&node.text, &size, file) > 0)
		fputs(node.text, stdout);
	free(node.text);
	fclose(file);
}

int main(void)
{
	bystander.text = strdup("bystander");
	for (int i = 0; i < nr_cases; i++)
		check(cases[i].name, cases[i].escape);
	check_end_pointer();
	check_library_reallocation();
	require_objects(1, 0);
}

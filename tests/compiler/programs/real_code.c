/* What real programs do with an owning pointer. None of it may pin an object. */
#include <errno.h>
#include <inttypes.h>
#include <setjmp.h>
#include <stdbool.h>
#include <unistd.h>

#include "migrate.h"
#include "other_file.h"

struct item {
	size_t size;
	char *TOBJ_MANAGED text;
};

static struct item first, second;

static void clear(void)
{
	free(first.text);
	free(second.text);
	first = second = (struct item){ 0 };
}

static void own_allocator(void)
{
	first.text = counted_strdup("counted");
	second.text = counted_strdup(first.text);
	second.text = counted_realloc(second.text, 5000);
	require_tiered(2);
	puts(second.text);
	counted_free(first.text);
	counted_free(second.text);
	first.text = allocate_hook(4);
	require_tiered(1);
	free_hook(first.text);
	first.text = second.text = NULL;
	printf("%zu live\n", live_bytes);
}

static size_t count_as(const char *text)
{
	return count_letter(text, 'a');
}

static void helpers_in_another_file(void)
{
	first.text = strdup("  a banana split");
	printf("%zu %zu %s\n", count_letter(first.text, 'n'), apply(count_as, first.text),
	       first_set(2, second.text, first.text));

	struct slice word = first_word(skip_spaces(first.text) + 2);

	usleep(20000);
	printf("%.*s %zu\n", (int)word.length, word.start, slice_sum(word));
	require_tiered(1);
	clear();
}

static bool look_up(const struct item *item, const char **text, struct slice *rest)
{
	if (!item->text)
		return false;
	*text = item->text;
	rest->start = *text + 1;
	return true;
}

static long read_number(const char *text, char **rest)
{
	return strtol(text, rest, 10);
}

static void lending(void)
{
	const char *text;
	char *unit, *saved;
	struct slice rest;

	first.text = strdup("512MiB or more");
	if (look_up(&first, &text, &rest) && read_number(text, &unit)) {
		usleep(20000);
		printf("%s %s %s\n", text, rest.start, unit);
	}
	strtok_r(first.text, " ", &saved);
	puts(strtok_r(NULL, " ", &saved));
	require_tiered(1);
	clear();
}

struct header {
	size_t length;
	char text[];
};

static char *append(char *text, const char *more)
{
	struct header *header = text ? (struct header *)text - 1 : calloc(1, sizeof(*header));

	header = realloc(header, sizeof(*header) + header->length + strlen(more) + 1);
	header->length = stpcpy(header->text + header->length, more) - header->text;
	return header->text;
}

static void header_before_text(void)
{
	for (int i = 0; i < 3; i++) {
		first.text = append(first.text, "some more of the text, ");
		require_tiered(1);
	}
	puts(first.text);
	free((struct header *)first.text - 1);
	first.text = NULL;
}

static void integers(void)
{
	static void *TOBJ_MANAGED slot;

	first.text = strdup("beside");
	for (uint64_t number = 1, round = 0; round < 200000; round++) {
		number = number * 6364136223846793005U + 1442695040888963407U;
		slot = (void *)number;
		require((uint64_t)slot == number);
	}
	require_tiered(1);
	puts(first.text);
	clear();
}

static void swaps(void)
{
	first = (struct item){ 5, strdup("front") };
	second = (struct item){ 4, strdup("back") };
	for (int round = 0; round < 2; round++) {
		char *text = first.text;
		size_t size = first.size;

		first.text = second.text;
		first.size = second.size;
		second.text = text;
		second.size = size;
		require_tiered(2);
	}
	{
		struct item saved = first;

		first = second;
		second = saved;
	}
	require_tiered(2);
	printf("%s %s\n", first.text, second.text);
	clear();
}

static struct item make_item(int number)
{
	struct item item = { number, NULL };

	require(asprintf(&item.text, "%d", number) > 0);
	return item;
}

static int by_text(const void *a, const void *b)
{
	return strcmp(((const struct item *)a)->text, ((const struct item *)b)->text);
}

static void growing_array(void)
{
	struct item *items = NULL;
	size_t count = 0;

	for (; count < 40; count++) {
		char digits[8];

		snprintf(digits, sizeof(digits), "%zu", count * 37 % 41);
		items = realloc(items, (count + 1) * sizeof(*items));
		memmove(items + 1, items, count * sizeof(*items));
		items[0].text = strdup(digits);
	}
	require_tiered(count);
	qsort(items, count, sizeof(*items), by_text);
	require_tiered(count);
	while (count--) {
		printf("%s ", items[count].text);
		free(items[count].text);
	}
	free(items);
	first = make_item(7);
	puts(first.text);
	clear();
}

static ssize_t read_again(int fd, char *buffer, size_t size)
{
	for (;;) {
		ssize_t length = read(fd, buffer, size);

		if (length >= 0 || errno != EINTR)
			return length;
	}
}

static void fill_from_pipe(struct item *item, const int *ends)
{
	require(asprintf(&item->text, "%s", "....") == 4 && write(ends[1], "pipe", 4) == 4);
	require(read_again(ends[0], item->text, 4) == 4);
}

static void set_unless_null(struct item *item, const char *text)
{
	if (!text)
		goto out;

	struct item fresh = { strlen(text), strdup(text) };

	free(item->text);
	*item = fresh;
out:
	puts(item->text);
}

static void small_helpers(void)
{
	struct item *items[] = { &first, &second };
	int ends[2];

	require(pipe(ends) == 0);
	for (int i = 0; i < 2; i++)
		fill_from_pipe(items[i], ends);
	require_tiered(2);
	set_unless_null(&first, "replaced");
	require_tiered(2);
	clear();
}

/* The address is taken through one of two pointers, which then lets go, in a scope that lasts. */
static void write_through_former_owner(void)
{
	first.text = strdup("idle for long");
	migrate();
	memcpy(&second, &first, sizeof(first));

	char *text = first.text;

	first.text = NULL;
	usleep(500000);
	*text = 'I';
	puts(second.text);
	clear();
}

static void tagged_union(void)
{
	static struct {
		bool is_text;
		union {
			long number;
			char *TOBJ_MANAGED text;
		};
	} value;

	value.text = strdup("text");
	require_tiered(1);
	puts(value.text);
	free(value.text);
	value.number = -7;
	migrate();
	printf("%ld\n", value.number);
}

static jmp_buf on_error;

static void expect_digit(char character)
{
	if (character < '0' || character > '9')
		longjmp(on_error, 1);
}

static void check_digits(void)
{
	for (const char *at = first.text; *at; at++)
		expect_digit(*at);
}

static void jumps(void)
{
	first.text = strdup("12x");
	if (setjmp(on_error))
		puts("bad request");
	else
		check_digits();
	require_tiered(1);
	clear();
}

int main(void)
{
	own_allocator();
	helpers_in_another_file();
	lending();
	header_before_text();
	swaps();
	growing_array();
	small_helpers();
	write_through_former_owner();
	tagged_union();
	jumps();
	integers();

	/* Only this one is pinned, so that no scope stays open through the loop. */
	first.text = strdup("server");

	const char *name = first.text;

	for (volatile int rounds = 3; rounds; rounds--) {
		second.text = strdup("request");
		usleep(1);
		require_objects(1, 1);
		printf("%s %s\n", name, second.text);
		free(second.text);
	}
}

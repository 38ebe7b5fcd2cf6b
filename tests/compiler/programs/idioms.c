/* How ordinary C handles an owning pointer. Each way must end with its objects movable. */
#include <stdatomic.h>
#include <unistd.h>

#include "migrate.h"

typedef char *TOBJ_MANAGED owned_text;

struct pair {
	int number;
	owned_text left;
	struct {
		const char *TOBJ_MANAGED right;
	};
};

static char *TOBJ_MANAGED global;

#define SET(pair, side, text) ((pair)->side = strdup(text))
#define CLEAR(pointer) (free((void *)(pointer)), (pointer) = NULL)

static void show(const struct pair *pair)
{
	printf("%d %s %s\n", pair->number, pair->left ? pair->left : "-", pair->right ?: "-");
}

static void clear(struct pair *pair)
{
	CLEAR(pair->left);
	CLEAR(pair->right);
}

static void initialisers(void)
{
	struct pair named = { .left = strdup("named"), .number = 1 };
	struct pair listed[2] = { { 2, strdup("listed"), { strdup("inner") } }, { 0 } };
	struct pair *assigned = malloc(sizeof(*assigned));
	char *TOBJ_MANAGED scalar = strdup("scalar"), *plain = "plain";

	*assigned = (struct pair){ .number = 3, .right = strdup("assigned") };
	require_tiered(5);
	show(&named), show(listed), show(listed + 1), show(assigned);
	printf("%s %s %zu\n", scalar, plain, sizeof(*scalar) + sizeof named.left);
	clear(&named), clear(listed), clear(assigned);
	free(scalar);
	free(assigned);
}

static void set_through(owned_text *place, const char *text)
{
	free(*place);
	*place = strndup(text, 5);
}

static void arrays_and_macros(void)
{
	owned_text *heap = calloc(3, sizeof(*heap));
	char *TOBJ_MANAGED grid[2][2] = { { NULL } };
	struct pair pair = { 0 };

	set_through(heap + 2, "through a pointer");
	set_through(&grid[1][0], "grid");
	set_through(&global, "global");
	puts(SET(&pair, left, "macro"));
	require_tiered(4);
	global[0] = 'G';
	printf("%s %s %s %s %d\n", heap[2], *grid[1], global + 1, &pair.left[2],
	       !heap[0] && heap[2]);
	CLEAR(heap[2]), CLEAR(grid[1][0]), CLEAR(global), clear(&pair);
	free(heap);
}

char *take(struct pair *pair);
char *take(struct pair *pair)
{
	char *text = pair->left;
	pair->left = NULL;
	return text;
}

static char *take_and_free(struct pair *pair)
{
	char *text = pair->left;
	free(pair);
	return text;
}

static void hand_overs(void)
{
	struct pair *a = calloc(1, sizeof(*a)), b = { 0 };

	SET(a, left, "first");
	SET(&b, left, "second");
	migrate();
	{
		char *held = a->left;
		a->left = b.left;
		b.left = held;
	}
	a->right = b.left;
	b.left = NULL;
	require_tiered(2);
	show(a), show(&b);
	b.left = take(a);
	a->left = take(&b);
	CLEAR(a->right);
	global = take_and_free(a);
	require_tiered(1);
	puts(global);
	CLEAR(global);
}

void *checked_malloc(size_t size);
void *checked_malloc(size_t size)
{
	void *memory = malloc(size);

	require(memory);
	return memory;
}

static const char *label_of(const struct pair *pair)
{
	return pair->left ? strchr(pair->left, ' ') : "";
}

static void grow(struct pair *pair, size_t size)
{
	char *larger = realloc(pair->left, size);

	if (larger)
		pair->left = larger;
}

static void wrappers(void)
{
	struct pair *pair = checked_malloc(sizeof(*pair));

	memset(pair, 0, sizeof(*pair));
	pair->left = checked_malloc(20);
	strcpy(pair->left, "from wrapper");
	grow(pair, 21);
	require_tiered(1);
	grow(pair, 5000);
	require_tiered(1);
	puts(label_of(pair));
	clear(pair);
	free(pair);
}

static void atomics(void)
{
	static _Atomic(char *) TOBJ_MANAGED standard;

	atomic_store(&standard, strdup("stored"));
	__atomic_store_n(&global, strdup("built in"), __ATOMIC_RELEASE);
	require_tiered(2);
	free(atomic_exchange(&standard, strdup("exchanged")));
	free(__atomic_exchange_n(&global, NULL, __ATOMIC_ACQ_REL));
	require(__sync_bool_compare_and_swap(&global, NULL, strdup("synced")));
}

static void compare_and_swap(void)
{
	static char *_Atomic TOBJ_MANAGED standard;

	for (int i = 0; i < 2; i++) {
		char *expected = NULL, *next = strdup("swapped"), *other = strdup("weak");

		while (!atomic_compare_exchange_strong(&standard, &expected, next))
			puts(expected);
		free(expected);
		expected = __atomic_load_n(&global, __ATOMIC_ACQUIRE);
		while (!__atomic_compare_exchange_n(&global, &expected, other, 1, __ATOMIC_SEQ_CST,
						    __ATOMIC_SEQ_CST))
			;
		free(expected);
	}
	puts(atomic_load(&standard));
}

static int ways_out(int way)
{
	for (int i = 0;; i++) {
		const char *text = global;

		switch (way) {
		case 0:
			return text[0];
		case 1:
			goto out;
		default:
			if (i < 2)
				continue;
			way = (int)strlen(global);
		}
		break;
	}
out:
	return way;
}

/* The first variable needs a scope only in each round, but the second across all of them. */
static void variables_declared_early(void)
{
	char *text = NULL;

	for (int round = 0; round < 2; round++) {
		{
			text = strdup("round");
			free(global);
			global = text;
			puts(text);
		}
		require_tiered(3);
	}
	{
		const char *kept = NULL;

		for (int round = 0; round < 2; round++) {
			if (!kept) {
				kept = global;
			}
			usleep(30000);
			puts(kept);
		}
	}
}

static void operands(void)
{
	struct {
		int count;
		int *TOBJ_MANAGED rows[];
	} *table = calloc(1, sizeof(*table) + 2 * sizeof(int *));

	table->rows[1] = calloc(4, sizeof(int));
	*table->rows[1] += 2;
	2 [table->rows[1]]++;

	int copied[] = { table->rows[1][0], [1] = table->rows[1][2] }, varying[*table->rows[1]];

	require_tiered(4);
	printf("%d %d %zu\n", copied[0], copied[1], sizeof(varying));
	free(table->rows[1]);
	free(table);
}

static void formatted(void)
{
	char *text;

	require(asprintf(&text, "%s again", global) > 0);
	free(global);
	global = text;
}

/* Its guide must be forgotten, although the object lives on. */
static void leave_object_behind(void)
{
	struct pair pair = { .left = strdup("left behind") };

	show(&pair);
}

int main(void)
{
	initialisers();
	arrays_and_macros();
	hand_overs();
	wrappers();
	atomics();
	compare_and_swap();
	for (int way = 0; way < 3; way++) {
		printf("%d\n", ways_out(way));
		require_tiered(3);
	}
	variables_declared_early();
	operands();
	formatted();
	require_tiered(3);
	puts(global);
	leave_object_behind();
	migrate();
	return 0;
}

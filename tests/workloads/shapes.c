/*
 * shapes - access patterns whose cost on a slow tier differs widely. It runs until killed, or for
 * SECONDS.
 *
 *   shapes zipf|blind|tiles|chase|corner MIB [SECONDS [SEED]]
 *
 *   zipf   dependent reads of pages drawn by Zipf's law, the popular ones scattered
 *   blind  dependent reads all over, whose address no register still holds when an interrupt lands
 *   tiles  long work on one 16 KiB tile after another: all of it is used, and it hardly ever misses
 *   chase  a pointer chase through all of it: every step misses
 *   corner as blind, but only in the first eighth; the rest is never read
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
	PAGE_WORDS = 512,
	LINE_WORDS = 8,
	TILE_WORDS = 2048,
	TILE_PASSES = 200
};

static uint64_t *words, nr_words, state;

static inline uint64_t random_below(uint64_t bound)
{
	state = state * 6364136223846793005U + 1442695040888963407U;
	return (state >> 32) * bound >> 32;
}

/* QEMU interrupts only after a jump. With one here, samples land just after the load, as on
 * hardware. */
static inline uint64_t load(const uint64_t *address)
{
	uint64_t value;
	__asm__ volatile("mov (%1), %0; jmp 1f\n1:" : "=&r"(value) : "r"(address));
	return value;
}

static void zipf(void)
{
	uint64_t pages = nr_words / PAGE_WORDS, octaves = 63 - __builtin_clzll(pages - 1) + 1;
	if (!pages)
		return;
	for (;;) {
		/* Each doubling of the rank gets the same share of the reads. */
		uint64_t low = 1ULL << random_below(octaves), rank = low + random_below(low);
		uint64_t page = rank * 2654435761U % pages;
		state += load(&words[page * PAGE_WORDS + random_below(PAGE_WORDS)]);
	}
}

static void blind(void)
{
	/* Kept disguised, and in registers only between the load and the jump that follows it. */
	static volatile uint64_t disguised;
	disguised = ~(uint64_t)words;
	for (;;) {
		uint64_t value = random_below(nr_words);
		__asm__ volatile("mov %1, %%rcx; not %%rcx; lea (%%rcx,%0,8), %%rcx; bswap %%rcx; "
				 "bswap %%rcx\n"
				 "mov (%%rcx), %0; xor %%ecx, %%ecx; jmp 1f\n1:"
				 : "+r"(value)
				 : "m"(disguised)
				 : "rcx");
		state += value;
	}
}

static void corner(void)
{
	nr_words /= 8;
	blind();
}

static void tiles(void)
{
	for (;;) {
		uint64_t *tile = words + random_below(nr_words / TILE_WORDS) * TILE_WORDS, at = 0;
		for (long step = 0; step < TILE_PASSES * TILE_WORDS; step++)
			at = (load(&tile[at]) + at * 5 + 1) % TILE_WORDS;
	}
}

static void chase(void)
{
	/* A full-period generator visits every line once; the count must be a power of two. */
	uint64_t lines = 1ULL << (63 - __builtin_clzll(nr_words / LINE_WORDS));
	for (uint64_t line = 0; line < lines; line++)
		words[line * LINE_WORDS] =
			(uint64_t)&words[(line * 1664525 + 1013904223) % lines * LINE_WORDS];
	for (uint64_t *at = words;;)
		at = (uint64_t *)load(at);
}

int main(int argc, char **argv)
{
	static const struct {
		const char *name;
		void (*run)(void);
	} shapes[] = {
		{ "zipf", zipf },   { "blind", blind },	  { "tiles", tiles },
		{ "chase", chase }, { "corner", corner },
	};
	for (size_t i = 0; argc > 2 && i < sizeof shapes / sizeof *shapes; i++) {
		if (strcmp(argv[1], shapes[i].name))
			continue;
		nr_words = atoll(argv[2]) << 17;
		state = argc > 4 ? atoll(argv[4]) : 1;
		words = mmap(NULL, nr_words * 8, PROT_READ | PROT_WRITE,
			     MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		if (words == MAP_FAILED)
			break;
		madvise(words, nr_words * 8, MADV_NOHUGEPAGE);
		for (uint64_t word = 0; word < nr_words; word += PAGE_WORDS)
			words[word] = 8;
		alarm(argc > 3 ? atoi(argv[3]) : 0);
		shapes[i].run();
	}
	fputs("usage: shapes zipf|blind|tiles|chase|corner MIB [SECONDS [SEED]]\n", stderr);
	return 2;
}

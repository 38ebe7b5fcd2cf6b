/* Moves that were planned for small pages, which have since become a huge one. */
#include "tests/unit/support/unit.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "server/mover/collapsed.h"
#include "server/workload/locate.h"
#include "server/workload/pagemap.h"

enum {
	CHUNK_BYTES = CHUNK_PAGES * PAGE_BYTES
};

TEST(only_the_moves_in_a_new_huge_page_are_dropped)
{
	char *mapped = mmap(NULL, 4 * CHUNK_BYTES, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	char *memory = mapped + CHUNK_BYTES - (uintptr_t)mapped % CHUNK_BYTES;
	uint64_t huge = (uintptr_t)memory >> PAGE_SHIFT, small = huge + CHUNK_PAGES;
	int pagemap = open("/proc/self/pagemap", O_RDONLY),
	    page_flags = open("/proc/kpageflags", O_RDONLY);
	uint64_t entries[CHUNK_PAGES];

	madvise(memory, CHUNK_BYTES, MADV_HUGEPAGE);
	madvise(memory + CHUNK_BYTES, CHUNK_BYTES, MADV_NOHUGEPAGE);
	memset(memory, 1, 2 * CHUNK_BYTES);
	if (!pagemap_read_chunk(pagemap, huge, entries) || !locate_is_huge(page_flags, entries)) {
		print_message("skipped: this needs a huge page, and root's right to see it\n");
		skip();
	}

	struct heatmap *map = heatmap_new();
	struct move planned[] = { { huge + 7, 0, 1, false },
				  { small + 3, 0, 2, false },
				  { huge + 90, 0, 4, false } };
	move_list moves = { planned, ARRAY_SIZE(planned), ARRAY_SIZE(planned) };
	uint8_t origins[] = { 1, 2, 3 };
	autovec chunk_list chunks = { 0 };

	heatmap_change_states(map, huge, 2 * CHUNK_PAGES, 0, PLACE_FAST);
	collapsed_list_suspects(&chunks, map, &moves);
	collapsed_confirm(&chunks, pagemap, page_flags);
	collapsed_drop_moves(&chunks, &moves, origins);
	assert_int_equal(moves.count, 1);
	assert_int_equal(planned[0].page, small + 3);
	assert_int_equal(origins[0], 2);

	/* Once a survey has seen it, whatever is planned for it is meant. */
	heatmap_find(map, huge)->huge = true;
	planned[0].page = huge;
	chunks.count = 0;
	collapsed_list_suspects(&chunks, map, &moves);
	assert_int_equal(chunks.count, 0);
	heatmap_free(map);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_the_moves_in_a_new_huge_page_are_dropped),
	};

	return cmocka_run_group_tests_name("collapsed", tests, NULL, NULL);
}

#include "server/host/frames.h"

#include <linux/kernel-page-flags.h>

#include "server/base/files.h"

enum {
	SEVERAL_NODES = -2,
	MAX_BLOCKS = 1 << 24
};

static void read_blocks(struct frames *frames, struct roots roots, const struct topology *topology)
{
	autofree char *block_size = read_text(roots.sys, "devices/system/memory/block_size_bytes");

	frames->block_pages = strtoull(block_size ?: "0", NULL, 16) >> PAGE_SHIFT;
	topology_each(node, topology) {
		autoclosedir DIR *links =
			list_directory(roots.sys, "devices/system/node/node%d", node->id);

		for (uint64_t block;
		     next_numbered(links, "memory", &block) && block < MAX_BLOCKS;) {
			while (frames->blocks.count <= block)
				vec_push(&frames->blocks, NO_NODE);

			int8_t *owner = &frames->blocks.items[block];

			*owner = *owner == NO_NODE ? node - topology->nodes : SEVERAL_NODES;
		}
	}
}

struct frames *frames_load(struct roots roots, const struct topology *topology)
{
	struct frames *frames = xnew(struct frames);

	if (topology->count > 1)
		read_blocks(frames, roots, topology);
	return frames_hold(frames);
}

struct frames *frames_hold(struct frames *frames)
{
	frames->references++;
	return frames;
}

void frames_put(struct frames *frames)
{
	if (!frames || --frames->references)
		return;
	vec_free(&frames->blocks);
	free(frames);
}

int frames_node(const struct frames *frames, uint64_t frame)
{
	if (!frame || !frames->block_pages || frame / frames->block_pages >= frames->blocks.count)
		return NO_NODE;
	return MAX(frames->blocks.items[frame / frames->block_pages], NO_NODE);
}

static uint64_t flags_of(int flags, uint64_t frame)
{
	uint64_t word;

	return pread(flags, &word, sizeof(word), frame * sizeof(word)) > 0 ? word : 0;
}

bool frame_is_tail(int flags, uint64_t frame)
{
	return flags_of(flags, frame) & 1 << KPF_COMPOUND_TAIL;
}

bool frame_starts_huge_page(int flags, uint64_t frame)
{
	const uint64_t head = 1 << KPF_THP | 1 << KPF_COMPOUND_HEAD;

	/* A run of smaller compound pages has a head in the middle too. */
	return (flags_of(flags, frame) & head) == head &&
	       frame_is_tail(flags, frame + CHUNK_PAGES / 2);
}

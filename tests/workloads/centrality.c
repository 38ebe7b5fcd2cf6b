/*
 * centrality - betweenness centrality (Brandes) on a Kronecker graph, from one source after
 * another.
 *
 *   centrality [SCALE]
 *
 * The graph has 2^SCALE vertices and 16 edges for each, drawn with Graph500's probabilities. Prints
 * a line once it is built, then one for each source, and runs until it is killed.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
	EDGES_PER_VERTEX = 16
};

static unsigned scale;
static uint32_t vertices, *first_edge, *neighbours;

static void *allocate(size_t count, size_t size)
{
	void *memory = calloc(count, size);

	if (!memory) {
		perror("centrality");
		exit(2);
	}
	return memory;
}

static uint32_t next_random(uint64_t *state)
{
	*state = *state * 6364136223846793005U + 1442695040888963407U;
	return *state >> 32;
}

/* A bijection, so that the busiest vertices do not lie together. */
static uint32_t relabel(uint32_t vertex)
{
	vertex = vertex * 0x9e3779b1 % vertices;
	return (vertex ^ vertex >> scale / 2) * 0x85ebca6b % vertices;
}

static void draw_edge(uint64_t *state, uint32_t ends[2])
{
	uint32_t row = 0, column = 0;

	for (unsigned bit = 0; bit < scale; bit++) {
		unsigned percent = (uint64_t)next_random(state) * 100 >> 32;

		row = row << 1 | (percent >= 76);
		column = column << 1 | ((percent >= 57) ^ (percent >= 76) ^ (percent >= 95));
	}
	ends[0] = relabel(row);
	ends[1] = relabel(column);
}

static void build(void)
{
	size_t edges = (size_t)vertices * EDGES_PER_VERTEX;
	uint32_t *ends = allocate(2 * edges, sizeof(*ends));
	uint64_t state = 1;

	first_edge = allocate(vertices + 1, sizeof(*first_edge));
	neighbours = allocate(2 * edges, sizeof(*neighbours));
	for (size_t edge = 0; edge < edges; edge++)
		draw_edge(&state, ends + 2 * edge);
	for (size_t end = 0; end < 2 * edges; end++)
		first_edge[ends[end]]++;
	for (uint32_t vertex = 1; vertex <= vertices; vertex++)
		first_edge[vertex] += first_edge[vertex - 1];
	for (size_t end = 0; end < 2 * edges; end++)
		neighbours[--first_edge[ends[end]]] = ends[end ^ 1];
	free(ends);
}

struct search {
	uint32_t *order, reached;
	int32_t *depth;
	double *paths, *dependency, *centrality;
};

static void count_paths(struct search *search, uint32_t source)
{
	memset(search->depth, -1, vertices * sizeof(*search->depth));
	memset(search->paths, 0, vertices * sizeof(*search->paths));
	search->depth[source] = 0;
	search->paths[source] = search->reached = 1;
	search->order[0] = source;
	for (uint32_t next = 0; next < search->reached; next++) {
		uint32_t from = search->order[next];

		for (uint32_t edge = first_edge[from]; edge < first_edge[from + 1]; edge++) {
			uint32_t to = neighbours[edge];

			if (search->depth[to] < 0) {
				search->depth[to] = search->depth[from] + 1;
				search->order[search->reached++] = to;
			}
			if (search->depth[to] == search->depth[from] + 1)
				search->paths[to] += search->paths[from];
		}
	}
}

/* Returns the greatest centrality so far among the vertices reached. */
static double accumulate(struct search *search)
{
	double greatest = 0;

	for (uint32_t next = search->reached; --next;) {
		uint32_t from = search->order[next];
		double sum = 0;

		for (uint32_t edge = first_edge[from]; edge < first_edge[from + 1]; edge++) {
			uint32_t to = neighbours[edge];

			if (search->depth[to] == search->depth[from] + 1)
				sum += (1 + search->dependency[to]) / search->paths[to];
		}
		search->dependency[from] = sum * search->paths[from];
		search->centrality[from] += search->dependency[from];
		if (search->centrality[from] > greatest)
			greatest = search->centrality[from];
	}
	return greatest;
}

int main(int argc, char **argv)
{
	scale = argc > 1 ? strtoul(argv[1], NULL, 10) : 21;
	if (scale < 2 || scale > 26) {
		fputs("centrality: SCALE must be from 2 to 26\n", stderr);
		return 2;
	}
	vertices = 1U << scale;
	build();

	struct search search = { .order = allocate(vertices, sizeof(uint32_t)),
				 .depth = allocate(vertices, sizeof(int32_t)),
				 .paths = allocate(vertices, sizeof(double)),
				 .dependency = allocate(vertices, sizeof(double)),
				 .centrality = allocate(vertices, sizeof(double)) };

	setlinebuf(stdout);
	puts("built");
	for (uint64_t state = 2;;) {
		count_paths(&search, next_random(&state) % vertices);
		if (search.reached > 1)
			printf("%u reached, greatest %g\n", search.reached, accumulate(&search));
	}
}

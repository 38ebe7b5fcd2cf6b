/*
 * collapsed.h - small pages that khugepaged has collapsed into huge ones since the last survey.
 *
 * Asked to move one of them, the kernel moves all 512, which no budget or limit has allowed for. So
 * those moves are dropped, and planned again after the next survey.
 */
#pragma once

#include "policies/policy.h"

typedef VEC(uint64_t) chunk_list; /* of first pages, sorted */

/* Adds the chunks in which these moves expect small pages. */
void collapsed_list_suspects(chunk_list *chunks, const struct heatmap *map, const move_list *moves);
/* Keeps those that are huge pages by now. The files are pagemap and kpageflags. */
void collapsed_confirm(chunk_list *chunks, int pagemap, int page_flags);
/* `origins`, unless it is NULL, has an entry for each move, and is kept in step. */
void collapsed_drop_moves(const chunk_list *chunks, move_list *moves, uint8_t *origins);

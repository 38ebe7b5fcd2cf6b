/* near_miss.h - suggesting what a rule that matches nothing may have meant. For any thread. */
#pragma once

#include "server/workload/search.h"

/* Sets `near_miss` in the first few of a finished search's rules that found nothing. */
void near_misses_find(struct search *search);

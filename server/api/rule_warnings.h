/* rule_warnings.h - what may be wrong with an assignment. Only administrators are told. */
#pragma once

#include "server/api/warning_list.h"

void rule_warnings(const struct api *api, const struct assignment *assignment,
		   struct warning_list *out);
/* Of all the assignments, as far as a page can hold. */
void all_rule_warnings(const struct api *api, struct warning_list *out);

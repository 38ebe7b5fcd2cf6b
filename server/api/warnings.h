/* warnings.h - what an operator should know: each says what is wrong, and what would mend it. */
#pragma once

#include "server/api/warning_list.h"

void host_warnings(const struct api *api, struct warning_list *out);
void service_warnings(const struct api *api, const struct service *service,
		      struct warning_list *out);
/* Its own, and then its service's if the caller may see all of that. */
void process_warnings(const struct api *api, const struct process *process, bool with_service,
		      struct warning_list *out);

/* warnings.h - what an operator should know: each says what is wrong, and what would mend it. */
#pragma once

#include "server/api/sentences.h"

void host_warnings(const struct api *api, struct sentences *out);
void service_warnings(const struct api *api, const struct service *service, struct sentences *out);
/* Its own, and then its service's if the caller may see all of that. */
void process_warnings(const struct api *api, const struct process *process, bool with_service,
		      struct sentences *out);

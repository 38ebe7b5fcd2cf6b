/* diagnose.h - the checks behind `tierctl doctor`. Any file may register more. */
#pragma once

#include "server/api/describe.h"

enum verdict {
	VERDICT_OK = 1,
	VERDICT_NOTE,
	VERDICT_WARNING,
	VERDICT_FAILURE
};

struct diagnosis {
	struct arena arena;
	Tierd__V1__Diagnosis message;
	const struct caller *caller;
};

/* `advice` may be empty. */
printf_like(5, 6) void diagnosis_add(struct diagnosis *diagnosis, const char *name,
				     enum verdict verdict, const char *advice, const char *finding,
				     ...);

struct examiner {
	void (*examine)(struct api *api, struct diagnosis *diagnosis);
};

REGISTRY(tierd_examiners, struct examiner);
#define REGISTER_EXAMINER(examiner) REGISTER(tierd_examiners, examiner)

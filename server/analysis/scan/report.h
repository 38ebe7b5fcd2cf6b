/* report.h - the answer to a scan, from its inventory at the end. For the loop's thread. */
#pragma once

#include "server/analysis/scan/inventory.h"
#include "server/api/api.h"
#include "tierd/v1/analysis.pb-c.h"

struct arena;

Tierd__V1__ScanReport *scan_report(struct arena *arena, const struct api *api,
				   const struct caller *caller, const struct inventory *inventory);

/* metrics.h - the server's state in Prometheus's text format. */
#pragma once

#include <stdio.h>

#include "server/api/api.h"

void metrics_write(FILE *out, struct api *api);

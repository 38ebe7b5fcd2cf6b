/* plot.h - the frame that the report's charts share. Positions run from 0 to 1, y upwards. */
#pragma once

#include <stdio.h>

#include "cli/report/axis.h"

/* In the units of the SVG, which is PLOT_WIDTH wide with its margins. */
enum {
	PLOT_WIDTH = 520,
	PLOT_TOP = 10,
	PLOT_HEIGHT = 192
};

struct plot {
	FILE *out;
	int left, width; /* of the area that holds the data */
};

/* The title and the caption are not escaped: they must be our own. */
void plot_begin(const struct plot *plot, const char *title, const char *caption);
void plot_end(const struct plot *plot);

void plot_x_axis(const struct plot *plot, const struct axis *axis);
/* With grid lines. */
void plot_y_axis(const struct plot *plot, const struct axis *axis);
/* One pair of a `points` attribute. */
void plot_point(const struct plot *plot, double x, double y);
/* A square in the colour of a tier, with our own text beside it. */
void plot_key(const struct plot *plot, int x, int y, const char *tier, const char *text);

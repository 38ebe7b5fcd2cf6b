/* plot.h - the frame that the report's charts share. Positions run from 0 to 1, y upwards. */
#pragma once

#include <stdio.h>

enum {
	PLOT_LEFT = 98,
	PLOT_TOP = 10,
	PLOT_WIDTH = 400,
	PLOT_HEIGHT = 192
};

/* No text here is escaped: it must be our own. */
void plot_begin(FILE *out, const char *title, const char *caption);
void plot_end(FILE *out);

void plot_label_x(FILE *out, double x, const char *text);
/* With a grid line. */
void plot_label_y(FILE *out, double y, const char *text);
/* One pair of a `points` attribute. */
void plot_point(FILE *out, double x, double y);
/* A key to the tiers' colours. */
void plot_tier_key(FILE *out);

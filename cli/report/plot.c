#include "cli/report/plot.h"

enum {
	BOTTOM = PLOT_TOP + PLOT_HEIGHT,
	TOTAL_HEIGHT = BOTTOM + 26
};

void plot_begin(const struct plot *plot, const char *title, const char *caption)
{
	fprintf(plot->out,
		"<figure><figcaption><b>%s</b>%s</figcaption>\n"
		"<svg viewBox='0 0 %d %d' role=img aria-label='%s'>\n",
		title, caption, PLOT_WIDTH, TOTAL_HEIGHT, title);
}

void plot_end(const struct plot *plot)
{
	fputs("</svg></figure>\n", plot->out);
}

void plot_x_axis(const struct plot *plot, const struct axis *axis)
{
	vec_each(tick, &axis->ticks) {
		double x = plot->left + axis_position(axis, tick->value) * plot->width;

		fprintf(plot->out,
			"<line class=tick x1='%.1f' x2='%.1f' y1='%d' y2='%d'/>"
			"<text class=x x='%.1f' y='%d'>%s</text>\n",
			x, x, BOTTOM, BOTTOM + 4, x, BOTTOM + 18, tick->label.text);
	}
}

void plot_y_axis(const struct plot *plot, const struct axis *axis)
{
	vec_each(tick, &axis->ticks) {
		double y = BOTTOM - axis_position(axis, tick->value) * PLOT_HEIGHT;

		fprintf(plot->out,
			"<line x1='%d' x2='%d' y1='%.1f' y2='%.1f'/>"
			"<text class=y x='%d' y='%.1f'>%s</text>\n",
			plot->left - 3, plot->left + plot->width, y, y, plot->left - 6, y,
			tick->label.text);
	}
}

void plot_point(const struct plot *plot, double x, double y)
{
	fprintf(plot->out, "%.1f,%.1f ", plot->left + x * plot->width, BOTTOM - y * PLOT_HEIGHT);
}

void plot_key(const struct plot *plot, int x, int y, const char *tier, const char *text)
{
	fprintf(plot->out,
		"<rect class='%s' x='%d' y='%d' width='9' height='9'/>"
		"<text x='%d' y='%d'>%s</text>\n",
		tier, x, y, x + 13, y + 9, text);
}

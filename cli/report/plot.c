#include "cli/report/plot.h"

#include "common/macros.h"

enum {
	BOTTOM = PLOT_TOP + PLOT_HEIGHT
};

void plot_begin(FILE *out, const char *title, const char *caption)
{
	fprintf(out,
		"<figure><figcaption><b>%s</b>%s</figcaption>\n<svg viewBox='0 0 560 228' role=img "
		"aria-label='%s'>\n",
		title, caption, title);
}

void plot_end(FILE *out)
{
	fputs("</svg></figure>\n", out);
}

void plot_label_x(FILE *out, double x, const char *text)
{
	fprintf(out, "<text x='%.1f' y='%d' text-anchor='%s'>%s</text>\n",
		PLOT_LEFT + x * PLOT_WIDTH, BOTTOM + 18,
		x <= 0	 ? "start"
		: x >= 1 ? "end"
			 : "middle",
		text);
}

void plot_label_y(FILE *out, double y, const char *text)
{
	double at = BOTTOM - y * PLOT_HEIGHT;

	fprintf(out,
		"<line x1='%d' x2='%d' y1='%.1f' y2='%.1f'/><text x='%d' y='%.1f' "
		"text-anchor='end'>%s</text>\n",
		PLOT_LEFT - 3, PLOT_LEFT + PLOT_WIDTH, at, at, PLOT_LEFT - 6, at + 4, text);
}

void plot_point(FILE *out, double x, double y)
{
	fprintf(out, "%.1f,%.1f ", PLOT_LEFT + x * PLOT_WIDTH, BOTTOM - y * PLOT_HEIGHT);
}

void plot_tier_key(FILE *out)
{
	static const char *const tiers[] = { "swap", "slow", "fast" };

	for (int i = 0; i < (int)ARRAY_SIZE(tiers); i++)
		fprintf(out,
			"<rect class='%s' x='517' y='%d' width='9' height='9'/><text x='529' "
			"y='%d'>%s</text>\n",
			tiers[i], PLOT_TOP + 16 * i, PLOT_TOP + 9 + 16 * i, tiers[i]);
}

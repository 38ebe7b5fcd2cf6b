#include "cli/report/html.h"

#include <string.h>

#include "common/alloc.h"
#include "common/cleanup.h"
#include "common/text.h"

static const char style[] =
	":root { color-scheme: light dark; --rule: #8884; --faint: #808080 }\n"
	"body { font: 15px/1.45 system-ui, sans-serif; max-width: 90rem; margin: 2rem auto; "
	"padding: 0 1rem }\n"
	"h1, h2, p { overflow-wrap: anywhere }\n"
	"h2 { margin-top: 2.2rem; border-bottom: 1px solid var(--rule) }\n"
	".headline { font-size: 1.3rem; margin-bottom: 0 }\n"
	".wide { overflow-x: auto }\n"
	"table { border-collapse: collapse; font-variant-numeric: tabular-nums }\n"
	"th, td { padding: .25rem .7rem; text-align: left; border-bottom: 1px solid var(--rule) }\n"
	".n { text-align: right; white-space: nowrap }\n"
	".warning { border-left: 4px solid #e69f00; padding-left: .6rem }\n"
	".charts { display: grid; gap: 1.5rem; grid-template-columns: repeat(auto-fill, "
	"minmax(min(24rem, 100%), 1fr)) }\n"
	"figure { margin: 0 }\n"
	"figcaption { color: var(--faint); font-size: 13px; min-height: 4.7em }\n"
	"figcaption b { color: CanvasText; font-size: 15px; display: block }\n"
	"svg { width: 100%; font-size: 12px }\n"
	"text { fill: currentColor }\n"
	"text.x { text-anchor: middle } text.y { text-anchor: end; dominant-baseline: central }\n"
	"line { stroke: var(--rule) } .tick { stroke: var(--faint); fill: none }\n"
	"rect { shape-rendering: crispEdges }\n"
	".fast { fill: #0072b2 } .slow { fill: #e69f00 } .swap { fill: #999 } .unspecified { fill: "
	"none }\n"
	".range { fill: #0072b244 } .curve { fill: none; stroke: #0072b2; stroke-width: 2 }\n";

void html_text(FILE *out, const char *text)
{
	size_t size = 4 * strlen(text) + 1;
	autofree char *safe = text_escape(text, xcalloc(size, 1), size);

	for (const char *at = safe; *at; at++) {
		if (strchr("<>&\"'", *at))
			fprintf(out, "&#%d;", *at);
		else
			fputc(*at, out);
	}
}

void html_begin(FILE *out, const char *title)
{
	fprintf(out,
		"<!DOCTYPE html>\n<html lang=en>\n<meta charset=utf-8>\n"
		"<meta name=viewport content='width=device-width, initial-scale=1'>\n"
		"<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src "
		"'unsafe-inline'\">\n"
		"<style>\n%s</style>\n<title>",
		style);
	html_text(out, title);
	fputs("</title>\n<h1>", out);
	html_text(out, title);
	fputs("</h1>\n", out);
}

void html_end(FILE *out)
{
	fputs("</html>\n", out);
}

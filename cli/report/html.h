/* html.h - the frame of the report's page, and its style. */
#pragma once

#include <stdio.h>

/* Text from elsewhere, safe between tags and in quoted attributes. */
void html_text(FILE *out, const char *text);
void html_begin(FILE *out, const char *title);
void html_end(FILE *out);

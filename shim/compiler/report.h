/* report.h - tierobj-cc's diagnostics for a file, held back until the compiler's are out. */
#pragma once

#include "shim/compiler/tokens.h"

/* Only the first report for a line and cause is kept. */
printf_like(3, 4) void report_error(const struct token *where, const char *remedy,
				    const char *cause, ...);
printf_like(3, 4) void report_warning(const struct token *where, const char *remedy,
				      const char *cause, ...);

/* For --tobj-explain: where objects may be pinned, and why. */
void report_explain_pins(bool enabled);
void report_pin(const struct token *where, const char *what, const char *why);

bool report_has_errors(void);
void report_print(bool with_warnings);
void report_forget(void);

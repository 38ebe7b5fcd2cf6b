/* film_print.h - a recorded heat map on standard output. */
#pragma once

#include "cli/view/film.h"

/* How many frames fit across the terminal. */
unsigned film_columns(void);
void film_print(const struct film *film);
void film_print_json(const struct film *film);

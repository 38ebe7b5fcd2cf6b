/* coefficients.h - written by tests/bench/python_model.py, in the order of enum feature. */
#pragma once

#define MODEL_INTERCEPT (-1.4304)

static const double model_weights[] = { 1.2743, 2.1616, 0.4547, -0.5638 };

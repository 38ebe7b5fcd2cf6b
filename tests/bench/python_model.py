"""How well the Python module's linear model predicts measured touch rates.

To fit the module anew: PYTHONPATH=tests /usr/bin/python3 -m bench.python_model
"""
import time

import numpy

from harness import ROOT
from python.support import Worker

WORKLOADS = "records scattered skewed bfs astar bellman-ford sqlalchemy numpy".split()
WINDOWS = 4
HEADER = """\
/* coefficients.h - written by tests/bench/python_model.py, in the order of enum feature. */
#pragma once

#define MODEL_INTERCEPT ({:.4f})

static const double model_weights[] = {{ {:.4f}, {:.4f}, {:.4f}, {:.4f} }};
"""


def measure(workload):
    """For pages that were written: 1 and the features, the module's prediction, and the truth."""
    watched = {}
    with Worker(workload, 100) as worker:
        worker.ask("keep_busy")
        worker.ask("start", overhead=1, policy="mtp")
        while worker.ask("module", call="stats")["windows"] <= WINDOWS:
            time.sleep(0.5)
            watched.update((page, rest) for page, *rest in worker.ask("module", call="watched"))
        worker.ask("module", call="end")
        pages = [page for page, (features, _) in watched.items() if any(features)]
        rates = worker.ask("touch_rates", pages=pages, trials=10, seconds=0.6)
    return numpy.array([[1, *watched[page][0], watched[page][1], numpy.log2(1 + rate)]
                        for page, rate in zip(pages, rates)])


def fit(tables):
    rows = numpy.concatenate(tables)
    return numpy.linalg.lstsq(rows[:, :5], rows[:, -1], rcond=None)[0]


def r_squared(predicted, true):
    return 1 - ((predicted - true) ** 2).sum() / ((true - true.mean()) ** 2).sum()


def main():
    tables, left_out = {name: measure(name) for name in WORKLOADS}, []
    print("Measured; rates as log2(1 + touches a second). Each workload is left out of its fit.")
    print(f"{'workload':14}{'pages':>6}{'mean rate':>11}{'mean error':>12}{'R²':>8}")
    for name, rows in tables.items():
        weights = fit([other for other in tables.values() if other is not rows])
        left_out.append(rows[:, :5] @ weights)
        true = rows[:, -1]
        print(f"{name:14}{len(rows):6}{true.mean():11.2f}{abs(left_out[-1] - true).mean():12.2f}"
              f"{r_squared(left_out[-1], true):8.2f}")
    rows = numpy.concatenate(list(tables.values()))
    print(f"R² over all: {r_squared(numpy.concatenate(left_out), rows[:, -1]):.2f} left out, "
          f"{r_squared(rows[:, -2], rows[:, -1]):.2f} with the coefficients built in")
    return fit([rows])


if __name__ == "__main__":
    (ROOT / "shim/python/native/coefficients.h").write_text(HEADER.format(*main()))

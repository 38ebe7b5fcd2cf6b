"""Choosing and running the rows of a benchmark."""
import os
import sys
from concurrent.futures import ThreadPoolExecutor


def chosen(variable, known):
    wanted = os.environ.get(variable, "").split() or known
    if unknown := set(wanted) - set(known):
        sys.exit(f"{variable} cannot be {', '.join(sorted(unknown))}; there are: {' '.join(known)}")
    return wanted


def each_result(function, rows):
    """Yields each row with its result, in order. GUESTS says how many may run at once."""
    with ThreadPoolExecutor(int(os.environ.get("GUESTS", 1))) as pool:
        yield from zip(rows, pool.map(lambda row: function(*row), rows))

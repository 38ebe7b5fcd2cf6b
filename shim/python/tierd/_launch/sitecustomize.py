"""Starts tierd in an interpreter that `python -m tierd` has run, and makes way for the real one."""
import os
import sys


def _start() -> None:
    here = os.path.dirname(__file__)
    sys.path[:] = [entry for entry in sys.path if entry != here]
    sys.path_importer_cache.pop(here, None)
    # It may have been found in the current directory, which is not on the path yet.
    sys.path.insert(0, os.path.dirname(os.path.dirname(here)))
    try:
        import tierd._launcher
    finally:
        del sys.path[0]
    tierd._launcher.resume()


_start()
del sys.modules[__name__]
# If there is none, site ignores the error, as it would have without us.
__import__("sitecustomize")

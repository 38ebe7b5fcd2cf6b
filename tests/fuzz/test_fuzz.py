"""Runs each libFuzzer target briefly from a fixed seed. FUZZ_SECONDS=600 runs each that long."""
import os
import subprocess
from pathlib import Path

import pytest

from fuzz import seeds
from harness import BUILD, fixed_layout

RUNS = {"config": 15000, "words": 15000, "procfs": 5000, "framing": 10000, "rpc": 3000,
        "perf_records": 50000, "traces": 8000, "http2_scan": 20000}


@pytest.mark.parametrize("target", sorted(path.stem for path in Path(__file__).parent.glob("*.c")))
def test_fuzz(target, tmp_path):
    corpus = tmp_path / "corpus"
    corpus.mkdir()
    for number, seed in enumerate(getattr(seeds, target)()):
        (corpus / str(number)).write_bytes(seed)
    seconds = os.environ.get("FUZZ_SECONDS")
    result = subprocess.run(
        [*fixed_layout(), BUILD / "fuzz/tests/fuzz" / target, corpus, "-max_len=4096",
         *([f"-max_total_time={seconds}"] if seconds else ["-seed=1", f"-runs={RUNS[target]}"])],
        cwd=tmp_path, stderr=subprocess.PIPE, text=True, errors="replace")
    assert result.returncode == 0 and "DONE" in result.stderr, result.stderr[-6000:]

"""tierctl replay, which needs no server, on traces whose answer is known."""
import gzip
import shutil
import subprocess

import pytest

from harness import BUILD, MIB, PUBLIC_DATA, TIERCTL
from harness.traces import BASE, PAGE, Profile, by_placement, replay, write_by_misses
from harness.traces import write_recording

PENALTY = 190 / 90 - 1
RECORDING = (f"tierd-recording 1\nsource pebs\nround 1 1\nresident {BASE:#x} {BASE + 2 * PAGE:#x}\n"
             f"{BASE:#x} 100000000\n{BASE + PAGE:#x} 300000000\nlost 5\nend 2\n")


def run(*arguments, **options):
    return subprocess.run([TIERCTL, "replay", *arguments], text=True, capture_output=True,
                          **options)


def refusal(path, content=None):
    if content is not None:
        path.write_bytes(content)
    result = run(path)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1), result
    assert str(path) in result.stderr
    return result.stderr


def public(name):
    if not (PUBLIC_DATA / name).exists():
        pytest.skip(f"{PUBLIC_DATA / name} is absent")
    return PUBLIC_DATA / name


@pytest.mark.parametrize("encode", [
    str.encode, lambda text: gzip.compress(text.encode()),
    lambda text: ("# a note\n\n" + text).replace("\n", " \r\n").encode("utf-8-sig"),
    lambda text: text.replace("\n", "\r").encode("utf-16"), lambda text: text.rstrip().encode()])
def test_slowdowns_by_hand(tmp_path, encode):
    (tmp_path / "trace").write_bytes(encode(RECORDING))
    report = replay(tmp_path / "trace", "payoff", "--ratio", "1:1")
    results = by_placement(report)
    assert (report["samples"], report["lost_samples"], report["footprint_bytes"]) == (2, 5, 8192)
    assert results["first-touch"]["slowdown"] == pytest.approx(0.3 * PENALTY)
    assert results["best-static"]["slowdown"] == pytest.approx(0.1 * PENALTY)
    slower = replay(tmp_path / "trace", "--fast", "4K", "--slow-latency", "270ns")
    assert by_placement(slower)["first-touch"]["slowdown"] == pytest.approx(0.6)


def test_table_from_standard_input():
    table = run("-", input=RECORDING).stdout
    assert all(word in table for word in ("Simulated", "2:1", "hotness", "pact", "33.3%"))


def test_no_policy_scores_on_what_it_has_seen(tmp_path):
    """Each page is used in one second only, so nothing that has been seen is worth promoting."""
    rounds = [[((100 + second) * PAGE, 1e7)] * 50 for second in range(20)]
    path = write_recording(tmp_path / "trace", "pebs", 200 * PAGE, rounds)
    results = by_placement(replay(path, "pact", "hotness", "--ratio", "1:1", "--move-cost", "1ms"))
    assert results["best-static"]["slowdown"] == 0
    for result in results["pact"], results["hotness"]:
        moves = result["promoted_pages"] + result["demoted_pages"]
        assert moves and result["slowdown"] == pytest.approx(0.5 * PENALTY + moves * 1e-3 / 20)


def test_criticality_beats_frequency(tmp_path):
    path = write_by_misses(tmp_path / "trace", [0.04, 0.01, 0.9], 4 * MIB, 30, 3000)
    results = by_placement(replay(path, "--ratio", "1:2"))
    settled = {name: result["settled_slowdown"] for name, result in results.items()}
    assert settled["payoff"] < settled["pact"] < 0.8 * settled["hotness"]
    assert settled["payoff"] == pytest.approx(settled["best-static"], abs=0.01)
    assert settled["best-static"] == pytest.approx(0.05 * PENALTY)


@pytest.mark.parametrize("source", ["pebs", "timer"])
def test_max_slowdown_holds_with_little_to_spare(tmp_path, source):
    profile = Profile([30] * 10 + [5] * 20 + [1] * 70, 0.35)
    path = profile.write(tmp_path / "trace", source, 80, 2000)
    result = by_placement(replay(path, "payoff", "--max-slowdown", "4%"))["payoff"]
    assert result["settled_slowdown"] <= 0.04
    assert result["settled_fast_bytes"] <= 1.1 * profile.least_dram(0.04)


def test_ramulator_misses_overlap_within_the_window(tmp_path):
    def stalled(gap):
        (tmp_path / "trace").write_text("".join(f"{gap} {n * 64}\n" for n in range(1600)))
        return replay(tmp_path / "trace", "payoff", "--ratio", "1:1")["stalled_fraction"]

    assert stalled(199) == pytest.approx(90 / (90 + 200 * 0.2), rel=0.01)
    assert stalled(31) == pytest.approx(90 / (90 + 4 * 32 * 0.2), rel=0.01)


def test_public_ramulator_trace():
    report = replay(public("ramulator/403.gcc.gz"), "payoff", "--ratio", "1:1")
    slowdowns = [by_placement(report)[name]["slowdown"]
                 for name in ("best-static", "payoff", "first-touch")]
    assert report["samples"] == 45675 and slowdowns == sorted(set(slowdowns))


def test_public_perf_data(tmp_path):
    loads = public("quipper/perf.data.weight_struct")
    assert replay(loads)["samples"] == 2 and replay(loads, "--pid", "17564")["samples"] == 1
    assert "hit a cache" in run(loads).stdout
    assert "no data addresses of pid 1" in run(loads, "--pid", "1").stderr
    assert "none of its 191 samples" in refusal(public("quipper/perf.data.lost_samples-4.4"))
    for size in 8, 50, 200, 1000:
        assert "truncated" in refusal(tmp_path / "cut", loads.read_bytes()[:size])


def test_perf_record_of_page_faults(tmp_path):
    if not shutil.which("perf"):
        pytest.skip("perf is not installed")
    made = subprocess.run(["perf", "record", "-N", "-e", "page-faults:u", "-d", "-c", "1", "-o",
                           tmp_path / "perf.data", BUILD / "tests" / "holder", "8", "plain"],
                          stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if made.returncode:
        pytest.skip(f"perf cannot record here: {made.stderr[:80]}")
    assert 8 * MIB <= replay(tmp_path / "perf.data")["footprint_bytes"] < 9 * MIB


def test_every_truncation_of_a_recording_is_refused(tmp_path):
    for size in range(len("tierd-recording"), len(RECORDING) - 1):
        assert "truncated" in refusal(tmp_path / "cut", RECORDING[:size].encode()), size


@pytest.mark.parametrize("content, cause", [
    (b"", "empty"),
    (b"\x7fELF\2\1\1" + bytes(300), "not a tierd recording"),
    (b"time,address\n1,4096\n", "not a tierd recording"),
    (b"tierd-recording 2\n", "newer tierd"),
    (b"tierd-recording 1\nend 0\n", "no samples"),
    (RECORDING.replace("300000000", "nan").encode(), "line 6"),
    (RECORDING.encode() * 2, "follows the end"),
    (gzip.compress(RECORDING.encode())[:-12], "truncated"),
    (b"3 4096\n0x2000 R\n", "line 2 is not that of a Ramulator CPU trace"),
    (b"3 4096\n5", "may be truncated: line 2"),
    (b"3 4096\n" + b" " * 250 + b"5 819200\n", "line 2"),
    (b"PERFILE2" + (16).to_bytes(8, "little"), "pipe"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_bad_traces(tmp_path, content, cause):
    assert cause in refusal(tmp_path / "trace", content)


def test_unreadable_paths(tmp_path):
    assert "No such file" in refusal(tmp_path / "absent")
    assert "directory" in refusal(tmp_path)


@pytest.mark.parametrize("arguments, cause", [
    (["pcat"], "did you mean 'pact'"), (["--ratio", "3"], "FAST:SLOW"),
    (["--ratio", "1:1", "--fast", "1G"], "not both"),
    (["--slow-latency", "50ns"], "above the fast"), (["--max-slowdown", "0"], "percentage")])
def test_wrong_usage(arguments, cause):
    result = run("-", *arguments, input=RECORDING)
    assert result.returncode == 2 and cause in result.stderr

"""How tierctl shows services, against a server that gives set replies."""
import concurrent.futures
import itertools
import json
import re
import time

import grpc
import pytest
from google.protobuf import message_factory

from harness import MIB, TIERCTL
from harness.stock_client import load_schema
from ops.page import Page
from ops.support import output_of

SHARED_WARNING, OWN_WARNING = "fast-max is not met", "its pages are locked"
HEADLINE = "Saving 95.0 MiB of DRAM; worst slowdown 1.9%; 2 warnings need attention."
DATABASE = dict(selector={"unit": "db.service"}, name="unit=db.service", class_name="background")
FILES = dict(selector={"cgroup": "/batch/files"}, name="cgroup=/batch/files", class_name="standard")
PARTLY_SEEN = dict(selector={"comm": "job"}, name="comm=job", class_name="standard")


def mib(**sizes):
    return {f"{name}_bytes": size * MIB for name, size in sizes.items()}


def backend(pid, *warnings):
    return dict(pid=pid, comm="backend", assignment=DATABASE["name"], activity="moving",
                warnings=[SHARED_WARNING, *warnings], **mib(fast=30, slow=64, saved=64))


SERVICE = dict(assignment=DATABASE, processes=2, activity="moving", warnings=[SHARED_WARNING],
               cgroups=["/system.slice/db.service"], estimated_slowdown=0.019,
               **mib(fast=40, slow=66, swap=3, cache=12, saved=70))
ONLY_CACHE = dict(assignment=FILES, activity="settled", cgroups=["/batch/files"],
                  **mib(fast=9, cache=9, saved=20))
JOB = dict(pid=13, comm="job", assignment="comm=job", **mib(slow=5, saved=5))
JOB_GROUP = dict(assignment=PARTLY_SEEN, processes=1, **mib(slow=5))
OLDER_GROUP = dict(assignment=DATABASE, processes=2, **mib(fast=60, slow=128))


def paged_status(request):
    if request.page_token:
        return dict(mode="MODE_TIERING", workloads=[backend(12, OWN_WARNING), JOB],
                    groups=[SERVICE, JOB_GROUP])
    return dict(mode="MODE_TIERING", workloads=[backend(11)], groups=[SERVICE, ONLY_CACHE],
                next_page_token="12")


def entries():
    earlier = dict(time_unix_ms=int(time.time() - 60) * 1000, assignment=DATABASE["name"],
                   class_name="background")
    return [dict(earlier, event="service", **mib(fast=200, promoted=1, demoted=2, paged_out=4)),
            dict(earlier, event="placement", pid=11, comm="backend", **mib(fast=160))]


@pytest.fixture
def tierctl(tmp_path):
    """tierctl(*arguments, Method=function): each function turns a request into a reply's fields."""
    pool, _ = load_schema()
    factory = message_factory.MessageFactory(pool)
    replies = {}

    class Handler(grpc.GenericRpcHandler):
        def service(self, details):
            service, name = details.method[1:].split("/")
            if name not in replies:
                return None
            method = pool.FindServiceByName(service).methods_by_name[name]
            request, reply = map(factory.GetPrototype, (method.input_type, method.output_type))
            return grpc.unary_stream_rpc_method_handler(
                lambda message, _: iter([reply(**replies[name](message))]),
                request.FromString, reply.SerializeToString)

    def run(*arguments, **methods):
        replies.update(methods)
        return output_of(TIERCTL, *arguments, "--socket", tmp_path / "socket", timeout=60)

    server = grpc.server(concurrent.futures.ThreadPoolExecutor(2), handlers=[Handler()])
    server.add_insecure_port(f"unix:{tmp_path}/socket")
    server.start()
    yield run
    server.stop(None).wait()


def rows(text):
    return [re.split(r"  +", line.strip()) for line in text.splitlines()]


def test_status_puts_services_first(tierctl):
    text = tierctl("status", GetStatus=paged_status)
    assert text.startswith(HEADLINE + "\n")
    for row in (["unit=db.service", "background", "40.0 MiB", "66.0 MiB", "3.0 MiB", "70.0 MiB",
                 "1.9%", "moving"],
                ["cgroup=/batch/files", "standard", "9.0 MiB", "0 B", "0 B", "20.0 MiB", "0.0%",
                 "settled"],
                ["comm=job", "standard", "0 B", "5.0 MiB", "0 B", "5.0 MiB", "0.0%"],
                [f"- unit=db.service: {SHARED_WARNING}"],
                [f"- unit=db.service, pid 12: {OWN_WARNING}"]):
        assert rows(text).count(row) == 1, text
    assert text.count(SHARED_WARNING) == 1 and "backend" not in text
    for arguments in ["--processes"], ["pid=11"]:
        listed = [row[:4] for row in rows(tierctl("status", *arguments))]
        assert ["11", "backend", "unit=db.service", "30.0 MiB"] in listed
    status = json.loads(tierctl("status", "--json"))
    assert [group["saved_bytes"] for group in status["groups"]] == [70 * MIB, 20 * MIB, 0]
    assert [workload["pid"] for workload in status["workloads"]] == [11, 12, 13]


def test_a_warning_of_many_processes_is_given_once(tierctl):
    text = tierctl("status", GetStatus=lambda _: dict(
        workloads=[backend(11), backend(12, OWN_WARNING), backend(13, OWN_WARNING)],
        groups=[SERVICE | {"processes": 3}]))
    assert f"- unit=db.service, 2 processes: {OWN_WARNING}" in text
    assert "2 warnings need attention" in text and text.count(OWN_WARNING) == 1


def test_an_older_server_gives_sums_of_processes(tierctl):
    text = tierctl("status", GetStatus=lambda _: dict(
        mode="MODE_TIERING", workloads=[backend(11), backend(12)], groups=[OLDER_GROUP]))
    assert ["unit=db.service", "background", "60.0 MiB", "128 MiB", "128 MiB", "0.0%",
            "moving"] in rows(text)
    assert text.count(SHARED_WARNING) == 1
    for output in text, tierctl("top", "--interval", "10ms"):
        assert output.startswith("Saving 128 MiB of DRAM; slowdown 0.0%; 1 warning needs")


def test_top_shows_services(tierctl):
    text = tierctl("top", "--interval", "10ms", GetStatus=paged_status)
    assert text.startswith(HEADLINE) and f"warning: unit=db.service: {SHARED_WARNING}" in text
    assert [row[0] for row in rows(text)[-4:]] == [
        "SERVICE", "unit=db.service", "cgroup=/batch/files", "comm=job"]
    assert [row[0] for row in rows(tierctl("top", "--interval", "10ms", "--processes"))[-6:]] == [
        "unit=db.service", "11 backend", "12 backend", "cgroup=/batch/files", "comm=job", "13 job"]


def test_top_takes_its_rates_from_services(tierctl):
    frames = itertools.count()

    def moving(_):
        moved = next(frames)
        return dict(workloads=[backend(pid) | mib(promoted=moved, demoted=moved)
                               for pid in (11, 12)],
                    groups=[SERVICE | mib(promoted=moved, demoted=moved, dropped=2 * moved)])

    text = tierctl("top", "--interval", "10ms", "--processes", GetStatus=moving)
    service, process, _ = rows(text)[-3:]
    up, down = service[-3:-1]
    assert f" {up}/s up, {down}/s down" in text
    assert process[-3:-1] == [up, up] and down != up


def test_explain_a_process_and_its_service(tierctl):
    text = tierctl("explain", "pid=12", Explain=lambda _: dict(
        pid=12, assignment=DATABASE, workload=backend(12, OWN_WARNING), group=SERVICE,
        warnings=["swap is nearly full"], reasons=["swap is nearly full"]))
    assert text.startswith("Saving 70.0 MiB of DRAM; slowdown 1.9%; 3 warnings need attention.")
    assert 0 < text.index("unit=db.service has 2 processes") < text.index("pid 12 (backend) maps")
    assert text.count(SHARED_WARNING) == text.count(OWN_WARNING) == text.count("nearly full") == 1


def test_explain_a_service(tierctl):
    text = tierctl("explain", "unit=db", GetStatus=paged_status, Explain=lambda request: dict(
        assignment=DATABASE, group=SERVICE, reasons=[f"asked about {request.selector.unit}"]))
    for part in ("Page cache makes up 12.0 MiB", "Saving 70.0 MiB", "Governed by unit=db.service",
                 "- asked about db.service", "/system.slice/db.service", SHARED_WARNING,
                 f"pid 12: {OWN_WARNING}"):
        assert part in text
    assert "backend" not in text
    assert tierctl("explain", "unit=db", "--processes").count("backend") == 2
    assert tierctl("explain", "comm=x", Explain=lambda _: {}) == "comm=x has no assignment.\n"


def test_history_and_events_name_the_service(tierctl):
    figures = "fast 200 MiB, slow 0 B, swap 0 B; 1.0 MiB up, 6.0 MiB down"
    lone = dict(entries()[1], assignment="comm=job", pid=13, comm="job")
    history = tierctl("history", GetHistory=lambda _: dict(entries=[*entries(), lone]))
    assert rows(history)[2][1:] == ["service", "unit=db.service", "background", figures]
    assert rows(history)[1][1:6] == ["placement", "comm=job", "background", "13", "job"]
    assert "backend" not in history and "--processes to see 1 more entry" in history
    for arguments in ["--processes"], ["pid=11"], ["--json"], ["--csv"]:
        assert "backend" in tierctl("history", *arguments)
    events = tierctl("events", "--count", 1, Watch=lambda _: dict(entries=entries()))
    assert rows(events)[0][1:] == ["service", "background", f"unit=db.service: {figures}"]


def sections_of(page):
    return dict(section.split("</h2>") for section in page.split("<h2>")[1:])


def ticks(chart, axis):
    """{label: position}"""
    return {label: float(position) for position, label in
            re.findall(rf"<text class={axis} .*?\b{axis}='([\d.]+)'[^>]*>([^<]*)<", chart)}


def drawn_mib(chart, tier):
    """The upper edge of a tier's area, as a reader would take it from the axis: [(x, MiB)]."""
    scale = ticks(chart, "y")
    top = min(scale, key=scale.get)
    mib_per_unit = float(top.removesuffix(" MiB")) / (scale["0"] - scale[top])
    points = re.search(rf"<polygon class='{tier}' points='(.*?)'", chart)[1].split()[1:-1]
    return [(float(x), (scale["0"] - float(y)) * mib_per_unit)
            for x, y in (point.split(",") for point in points)]


def test_a_report_puts_services_first(tierctl):
    text = tierctl("report", "--duration", "100ms", GetStatus=paged_status,
                   GetHistory=lambda _: dict(entries=entries()))
    Page(text).assert_is_inert()
    assert HEADLINE in Page(text).texts
    assert text.count(SHARED_WARNING) == text.count(OWN_WARNING) == 1
    sections = sections_of(text)
    assert list(sections) == ["Services", "unit=db.service", "cgroup=/batch/files", "comm=job",
                              "Tiers"]
    # The 160 MiB in the entry of one of its processes are not the service's.
    assert [round(size) for _, size in drawn_mib(sections["unit=db.service"], "fast")] == [200, 40]
    assert "Nothing has been recorded" in sections["cgroup=/batch/files"] and "backend" not in text
    assert "backend" in sections_of(tierctl("report", "--duration", "100ms",
                                            "--processes"))["Processes"]


@pytest.mark.parametrize("event, pid", [("service", 0), ("placement", 11)])
def test_the_placement_chart_agrees_with_the_table(tierctl, event, pid):
    """The service has grown from 24 MiB since its last entry, as it does while nothing moves."""
    grown = dict(assignment=DATABASE, processes=1, activity="settled",
                 **mib(fast=90, slow=7, swap=16))
    entry = dict(entries()[0], event=event, pid=pid, **mib(fast=24))
    uncounted = dict(entry, time_unix_ms=entry["time_unix_ms"] - 5000, fast_bytes=0)
    sections = sections_of(tierctl(
        "report", "--duration", "100ms", GetHistory=lambda _: dict(entries=[entry, uncounted]),
        GetStatus=lambda _: dict(workloads=[backend(11)], groups=[grown])))
    chart = sections["unit=db.service"].split("</svg>")[0]
    in_table = re.findall(r"<td class=n>([\d.]+ MiB)", sections["Services"])
    assert in_table == ["90.0 MiB", "7.0 MiB", "16.0 MiB"]
    for tier, size, top in zip(("fast", "slow", "swap"), in_table, (90, 97, 113)):
        assert f">{tier} {size}<" in chart
        # With no upright edge at the end, which would hide the present figure.
        (left, then), (right, now) = drawn_mib(chart, tier)
        assert (round(then), round(now)) == (24, top) and right - left > 100


@pytest.mark.parametrize("size, seconds, sizes, time_pattern", [
    (90 * MIB, 47, ["20 MiB", "40 MiB", "60 MiB", "80 MiB", "100 MiB"], r"\d\d:\d\d:\d[05]"),
    (1300 * MIB, 1234, ["0.5 GiB", "1 GiB", "1.5 GiB"], r"\d\d:\d[05]|\d\d \w+"),
    (3 << 40, 80000, ["1 TiB", "2 TiB", "3 TiB"], r"(06|12|18):00|\d\d \w+")])
def test_ticks_are_round(tierctl, size, seconds, sizes, time_pattern):
    entry = dict(entries()[0], time_unix_ms=int((time.time() - seconds) * 1000), fast_bytes=size)
    chart = sections_of(tierctl(
        "report", "--duration", "100ms", GetHistory=lambda _: dict(entries=[entry]),
        GetStatus=lambda _: dict(groups=[dict(assignment=DATABASE, activity="settled")])))[
            "unit=db.service"]
    assert list(ticks(chart, "y")) == ["0", *sizes]
    assert len(ticks(chart, "x")) >= 2
    assert all(re.fullmatch(time_pattern, label) for label in ticks(chart, "x")), chart


@pytest.mark.parametrize("stall, is_lit", [(0.02, True), (1e-15, False)])
def test_a_heat_map_is_dark_once_its_estimates_have_faded(tierctl, stall, is_lit):
    region = dict(start=MIB, end=9 * MIB, stall_share=1, **mib(fast=8))
    text = tierctl("heatmap", "pid=4000000", "--duration", "100ms", GetHeatmap=lambda _: dict(
        regions=[region], stall_seconds_per_second=stall))
    assert "[unknown]" in text and ("@@@|" in text) == is_lit

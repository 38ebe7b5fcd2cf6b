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
DATABASE = dict(selector={"unit": "db.service"}, name="unit=db.service", class_name="background")
FILES = dict(selector={"cgroup": "/batch/files"}, name="cgroup=/batch/files", class_name="standard")
PARTLY_SEEN = dict(selector={"comm": "job"}, name="comm=job", class_name="standard")


def mib(**sizes):
    return {f"{name}_bytes": size * MIB for name, size in sizes.items()}


def backend(pid, *warnings):
    return dict(pid=pid, comm="backend", assignment=DATABASE["name"], activity="moving",
                warnings=[SHARED_WARNING, *warnings], **mib(fast=30, slow=64, saved=64))


SERVICE = dict(assignment=DATABASE, processes=2, activity="moving", warnings=[SHARED_WARNING],
               cgroups=["/system.slice/db.service"],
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


def test_status_counts_each_service_once(tierctl):
    text = tierctl("status", GetStatus=paged_status)
    assert "spared 95.0 MiB" in text
    for row in (["unit=db.service", "2", "40.0 MiB", "66.0 MiB", "3.0 MiB", "12.0 MiB", "70.0 MiB",
                 "moving"],
                ["cgroup=/batch/files", "0", "9.0 MiB", "0 B", "0 B", "9.0 MiB", "20.0 MiB",
                 "settled"],
                ["comm=job", "1", "0 B", "5.0 MiB", "0 B"],
                ["unit=db.service", SHARED_WARNING], ["pid 12", OWN_WARNING]):
        assert rows(text).count(row) == 1, text
    assert text.count(SHARED_WARNING) == 1
    groups = json.loads(tierctl("status", "--json"))["groups"]
    assert [group["saved_bytes"] for group in groups] == [70 * MIB, 20 * MIB, 0]


def test_an_older_server_gives_sums_of_processes(tierctl):
    text = tierctl("status", GetStatus=lambda _: dict(
        mode="MODE_TIERING", workloads=[backend(11), backend(12)], groups=[OLDER_GROUP]))
    assert "spared 128 MiB" in text and "SERVICE" not in text
    assert ["unit=db.service", "2", "60.0 MiB", "128 MiB", "0 B"] in rows(text)
    assert ["pid 11", SHARED_WARNING] in rows(text) and ["pid 12", SHARED_WARNING] in rows(text)
    assert "2 managed, 128 MiB of DRAM saved" in tierctl("top", "--interval", "10ms")


def test_top_shows_services(tierctl):
    text = tierctl("top", "--interval", "10ms", GetStatus=paged_status)
    assert "3 managed, 95.0 MiB of DRAM saved" in text
    assert [row[:2] for row in rows(text)[-5:]] == [
        ["service", "db.service"], ["11", "backend"], ["12", "backend"], ["service", "files"],
        ["13", "job"]]


def test_top_takes_its_rates_from_services(tierctl):
    frames = itertools.count()

    def moving(_):
        moved = next(frames)
        return dict(workloads=[backend(pid) | mib(promoted=moved, demoted=moved)
                               for pid in (11, 12)],
                    groups=[SERVICE | mib(promoted=moved, demoted=moved, dropped=2 * moved)])

    text = tierctl("top", "--interval", "10ms", GetStatus=moving)
    service, process, _ = rows(text)[-3:]
    up, down = service[-3:-1]
    assert f"; {up}/s up, {down}/s down" in text
    assert process[-3:-1] == [up, up] and down != up


def test_explain_a_process_and_its_service(tierctl):
    text = tierctl("explain", "pid=12", Explain=lambda _: dict(
        pid=12, assignment=DATABASE, workload=backend(12, OWN_WARNING), group=SERVICE))
    assert "pid 12 (backend) has 30.0 MiB fast" in text
    assert "Service unit=db.service has 2 processes, with 40.0 MiB fast" in text
    assert text.count(SHARED_WARNING) == text.count(OWN_WARNING) == 1


def test_explain_a_service(tierctl):
    text = tierctl("explain", "unit=db", Explain=lambda request: dict(
        assignment=DATABASE, group=SERVICE, reasons=[f"asked about {request.selector.unit}"]))
    for part in ("12.0 MiB of page cache", "spared 70.0 MiB", "Governed by unit=db.service",
                 "- asked about db.service", "/system.slice/db.service", SHARED_WARNING):
        assert part in text
    assert "pid" not in text
    assert tierctl("explain", "comm=x", Explain=lambda _: {}) == "comm=x has no assignment.\n"


def test_history_and_events_name_the_service(tierctl):
    expected = ["service", "background",
                "unit=db.service: fast 200 MiB, slow 0 B, swap 0 B; 1.0 MiB up, 6.0 MiB down"]
    history = tierctl("history", GetHistory=lambda _: dict(entries=entries()))
    events = tierctl("events", "--count", 1, Watch=lambda _: dict(entries=entries()))
    assert rows(history)[-1][1:] == rows(events)[0][1:] == expected


def test_a_report_keeps_services_and_processes_apart(tierctl):
    text = tierctl("report", "--duration", "100ms", GetStatus=paged_status,
                   GetHistory=lambda _: dict(entries=entries()))
    Page(text).assert_is_inert()
    assert "spared <b>95.0 MiB</b>" in text
    assert text.count(SHARED_WARNING) == text.count(OWN_WARNING) == 1
    sections = dict(section.split("</h2>") for section in text.split("<h2>")[1:])
    assert "cgroup=/batch/files" in sections["Services"] and "comm=job" not in sections["Services"]
    # A chart's scale ends at the largest entry that it drew.
    service, process = sections["Service unit=db.service"], sections["backend, pid 11"]
    assert ">200 MiB<" in service and ">160 MiB<" in process and ">200 MiB<" not in process
    assert "Nothing has been recorded" in sections["Service cgroup=/batch/files"]

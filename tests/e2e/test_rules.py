"""What selectors take in, and what is said when they take in nothing, or too much."""
import json
import os
import time

import pytest

from harness import Server, wait_for
from harness.holder import Holder
from harness.stock_client import failure_of
from harness.users import ALICE, BOB, as_user, holder_named, needs_root, run_as

NAME = f"db{os.getpid()}"


def class_of(server, holder):
    return (server.workload(holder.pid) or {}).get("class")


@pytest.mark.parametrize("name", ["обработчик", "xобработчик", "x処理サーバー", "🐘🐘🐘🐘"])
def test_a_name_that_the_kernel_cut_in_a_letter(server, name):
    with Holder(program=holder_named(server, name)) as holder:
        server.ctl("set-qos", f"comm={name}", "background")
        wait_for(lambda: class_of(server, holder) == "background", "the rule")


@needs_root
def test_user_narrows_a_name():
    config = f"[rule]\nuser = {BOB}\ncomm = {NAME}\nclass = background"
    with Server(config) as server:
        program = holder_named(server, NAME)
        with Holder(program=program, prefix=as_user(ALICE)) as alices, \
                Holder(program=program, prefix=as_user(BOB)) as bobs, \
                Holder(program=program) as roots:
            result = server.run("set-qos", f"comm={NAME}", "latency-sensitive", "user=root")
            assert (result.returncode, result.stderr) == (0, "")
            server.stop()
            server.start()
            wait_for(lambda: class_of(server, roots) == "latency-sensitive", "root's process")
            assert (class_of(server, bobs), class_of(server, alices)) == ("background", None)

            server.ctl("set-qos", f"comm={NAME}", "standard")
            wait_for(lambda: class_of(server, alices) == "standard", "the wider rule")
            assert class_of(server, bobs) == "background"
            name = server.workload(roots.pid)["assignment"]
            assert server.json("clear-qos", name)["existed"]
            wait_for(lambda: class_of(server, roots) == "standard", "the wider rule")
            assert len(server.json("get-qos")["assignments"]) == 2


def test_a_bad_qualifier_is_refused(server, client):
    for words, complaint in ((["comm=x", "user=no-such-user"], "no user named"),
                             (["cgroup=/x", "user=0"], "only with comm= or unit=")):
        result = server.run("set-qos", *words, "standard")
        assert result.returncode == 2 and complaint in result.stderr
    assert failure_of(client.SetQos, selector={"pid": 1, "uid": 0},
                      class_name="standard").name == "INVALID_ARGUMENT"
    assert not client.ListQos().assignments


@needs_root
def test_a_name_that_grants_more_than_users_may_have_draws_a_warning(server):
    with Holder(program=holder_named(server, NAME)):
        assert not server.run("set-qos", f"comm={NAME}", "standard").stderr
        for terms in ["standard", "fast-min=1M"], ["latency-sensitive"]:
            assert "add user=" in server.run("set-qos", f"comm={NAME}", *terms).stderr
        assert "add user=" in server.ctl("status") and "add user=" in server.run("doctor").stdout
        assert not json.loads(run_as(server, ALICE, "status", "--json").stdout)["warnings"]


def test_a_rule_that_matches_nothing_names_the_near_miss(server):
    with Holder(program=holder_named(server, f"{NAME}-server")):
        for selector in NAME, f"{NAME}-sevrer":
            server.ctl("set-qos", f"comm={selector}", "standard")
            wait_for(lambda: f"comm={selector} matches no process; did you mean comm={NAME}-server?"
                     in server.json("status")["warnings"], "the warning")
        server.ctl("set-qos", f"comm={NAME}-server", "user=12345", "standard")
        wait_for(lambda: f"did you mean comm={NAME}-server user={os.getuid()}?" in
                 server.ctl("explain", f"comm={NAME}-server", "user=12345"), "the right user")
    with Holder(program=holder_named(server, NAME)):
        wait_for(lambda: not server.json("get-qos", f"comm={NAME}")["warnings"], "it to match")


def test_a_path_that_is_too_long_once_it_has_its_slash_is_refused(server):
    assert "longer than" in server.run("set-qos", "cgroup=" + "x" * 510, "standard").stderr
    server.json("set-qos", "cgroup=" + "x" * 509, "standard")
    server.stop()
    server.start()
    assert len(server.json("get-qos")["assignments"]) == 1


def test_undoing_what_is_gone_succeeds(server):
    with Holder() as holder:
        server.ctl("set-qos", holder.selector, "standard")
        holder.process.stdin.close()
        while open(f"/proc/{holder.pid}/stat").read().split()[2] != "Z":
            time.sleep(0.01)
        assert server.json("clear-qos", holder.selector) == {"existed": False}
    for words in (["clear-qos", holder.selector], ["clear-qos", "unit=gone"],
                  ["delete-class", "gone"]):
        assert server.json(*words) == {"existed": False}


def test_a_list_has_warnings_only_if_asked(server, client):
    server.ctl("set-qos", "comm=nobody-has-it", "standard")
    assert client.ListQos(with_warnings=True).assignments[0].warnings
    assert server.json("get-qos")["assignments"][0]["warnings"]
    assert not client.ListQos().assignments[0].warnings

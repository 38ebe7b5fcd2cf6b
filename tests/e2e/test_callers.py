"""Who sees what and may change what, as docs/security.md has it."""
import grp
import os
import shutil
import subprocess
import sys
from pathlib import Path

import grpc
import pytest

from harness import MIB, TIERD, Server, wait_for
from harness.caller import Caller, connected_by_child
from harness.holder import Holder
from harness.limits import ANOTHER, NOBODY, as_user, holder_of, needs_root, require_sampling
from harness.programs import started

Code = grpc.StatusCode
QUICK = "[planner]\ninterval = 100ms\n"
OWN_NAMESPACE = ["unshare", "--pid", "--fork"]
HEAP = {"heaps": [{"name": "hot", "start": 0x7000_0000, "size_bytes": 4096}]}
# After a line of input it clears PR_SET_DUMPABLE.
UNDUMPABLE = "import ctypes; print(); input(); ctypes.CDLL(None).prctl(4, 0); print(); input()"
pytestmark = needs_root


@pytest.fixture
def group():
    """Any that exists will do for the administrators' group."""
    return next(each for each in grp.getgrall() if each.gr_gid not in (0, NOBODY, ANOTHER))


@pytest.fixture
def server(group):
    with Server(f"{QUICK}[users]\nadmin-group = {group.gr_name}\n") as running:
        yield running


@pytest.fixture
def namespaces():
    if subprocess.run([*OWN_NAMESPACE, "true"], stderr=subprocess.DEVNULL).returncode:
        pytest.skip("pid namespaces cannot be made here")


def caller_in_child(stack, server, **options):
    return Caller(stack.enter_context(connected_by_child(server, **options))[1])


def only_child(pid):
    return int(subprocess.check_output(["pgrep", "-P", str(pid)]))


def pids_seen(caller):
    return {workload.pid for workload in caller.ask("GetStatus").workloads}


def administrators_calls(caller, pid):
    """The codes of all that is not for users. The process must be another user's, and managed."""
    process, rule = {"pid": pid}, {"comm": "probe"}
    return {caller.code(method, **fields) for method, fields in (
        ("DefineClass", {"qos_class": {"name": "gold"}}), ("DeleteClass", {"name": "gold"}),
        ("SetQos", {"selector": rule, "class_name": "standard"}), ("GetQos", {"selector": rule}),
        ("Explain", {"selector": rule}), ("ClearQos", {"selector": rule}),
        ("GetQos", {"selector": process}), ("Explain", {"selector": process}),
        ("ClearQos", {"selector": process}),
        ("SetQos", {"selector": process, "class_name": "latency-sensitive"}),
        ("SetCalibration", {}))}


def test_the_group_administers(server, group, stack):
    server.ctl("set-qos", (holder := stack.enter_context(Holder())).selector, "standard")
    for options in as_user(NOBODY, ANOTHER, group.gr_gid), {**as_user(NOBODY),
                                                            "group": group.gr_gid}:
        member = caller_in_child(stack, server, **options)
        assert pids_seen(member) == {holder.pid}
        assert administrators_calls(member, holder.pid) == {Code.OK}
    outsider = caller_in_child(stack, server, **as_user(NOBODY, ANOTHER))
    assert not pids_seen(outsider)
    assert administrators_calls(outsider, holder.pid) == {Code.PERMISSION_DENIED}


def test_the_server_s_own_user_administers(stack):
    server = Server(prefix=["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"])
    server.command[server.command.index(TIERD)] = shutil.copy(TIERD, server.directory)
    os.chown(server.directory, NOBODY, NOBODY)
    stack.enter_context(server)
    for uid, code in (NOBODY, Code.OK), (0, Code.OK), (ANOTHER, Code.PERMISSION_DENIED):
        with Caller.of(server, uid) as caller:
            assert caller.code("DefineClass", qos_class={"name": "gold"}) == code


def test_a_user_sees_the_host(server, stack):
    user, root = (stack.enter_context(Caller.of(server, uid)) for uid in (NOBODY, 0))
    seen, whole = user.ask("GetStatus"), root.ask("GetStatus")
    assert [(t.tier, t.total_bytes) for t in seen.tiers] == [
        (t.tier, t.total_bytes) for t in whole.tiers] != []
    assert [s.name for s in seen.sources] == [s.name for s in whole.sources] != []
    assert seen.warnings == whole.warnings
    assert user.ask("ListClasses") == root.ask("ListClasses")


def test_a_user_goes_up_to_the_configured_class_and_reservation(stack):
    def assign(holder, class_name, fast_min=0):
        return user.code("SetQos", selector={"pid": holder.pid}, class_name=class_name,
                         limits={"fast_min_bytes": fast_min})

    server = stack.enter_context(Server(
        "[class silver]\npriority = 500\nweight = 4\n[class gold]\npriority = 501\nweight = 4\n"
        "[users]\nmax-class = silver\nmax-fast-min = 8M\n"))
    first, second = (stack.enter_context(holder_of(server, NOBODY)) for _ in "12")
    user = stack.enter_context(Caller.of(server, NOBODY))
    assert [assign(first, name) for name in ("silver", "gold")] == [Code.OK, Code.PERMISSION_DENIED]
    assert assign(first, "silver", 8 * MIB + 1) == Code.PERMISSION_DENIED
    assert assign(first, "silver", 8 * MIB) == assign(first, "silver", 6 * MIB) == Code.OK
    assert assign(second, "silver", 2 * MIB + 1) == Code.PERMISSION_DENIED
    assert assign(second, "silver", 2 * MIB) == Code.OK


def test_an_administrator_s_rule_binds_a_user_and_nothing_else_is_managed(server, stack):
    (program := server.directory / f"named{os.getpid()}").symlink_to("holder")
    unnamed = stack.enter_context(holder_of(server, NOBODY))
    named = stack.enter_context(Holder(program=program, **as_user(NOBODY)))
    user, root = (stack.enter_context(Caller.of(server, uid)) for uid in (NOBODY, 0))
    server.ctl("set-qos", f"comm={program.name}", "background")
    assert wait_for(lambda: pids_seen(root), "the rule") == {named.pid}
    assert user.code("GetHeatmap", selector={"pid": unnamed.pid}) == Code.NOT_FOUND
    assert [user.code("SetQos", selector={"pid": holder.pid}, class_name="standard")
            for holder in (named, unnamed)] == [Code.PERMISSION_DENIED, Code.OK]


def test_rights_are_those_at_connecting(server):
    """This process is root again by the time that it calls."""
    with Caller.of(server, NOBODY) as user:
        call = user.open("ListClasses", uid="0", authorization="root")
        user.write(call, bytes(5), last=True)
        assert user.outcome(call) == Code.OK
        assert user.code("DefineClass", qos_class={"name": "gold"}) == Code.PERMISSION_DENIED


@pytest.mark.parametrize("uid", [0, NOBODY])
def test_a_connection_ends_with_the_process_that_made_it(server, uid):
    with connected_by_child(server, **as_user(uid)) as (child, connection):
        (heir := Caller(connection)).ask("ListClasses")
        child.stdin.close()
        child.wait(60)
        with pytest.raises(ConnectionError):
            heir.until(lambda: False)


def test_root_in_another_pid_namespace_is_a_user_there(namespaces, server, stack):
    def enter(uid):
        """A process in the namespace: its pid on the host, and there."""
        process, line = stack.enter_context(started(
            "nsenter", f"--target={first}", "--pid", f"--setuid={uid}", f"--setgid={uid}",
            "sh", "-c", "echo $$; read line"))
        stack.callback(process.wait, 60)
        stack.callback(process.stdin.close)
        return only_child(process.pid), int(line)

    def assign(pid, class_name="standard"):
        return inside.code("SetQos", selector={"pid": pid}, class_name=class_name)

    outside = stack.enter_context(Holder())
    unshare, connection = stack.enter_context(connected_by_child(server, OWN_NAMESPACE))
    inside, first = Caller(connection), only_child(unshare.pid)
    (own, own_there), (foreign, foreign_there) = enter(0), enter(NOBODY)
    for pid in outside.pid, foreign:
        server.ctl("set-qos", f"pid={pid}", "standard")

    assert administrators_calls(inside, foreign_there) == {Code.PERMISSION_DENIED}
    assert assign(outside.pid) == Code.NOT_FOUND
    assert assign(own_there, "latency-sensitive") == Code.PERMISSION_DENIED
    assert assign(own_there) == Code.OK and server.workload(own)
    assert pids_seen(inside) == {own}
    assert [each.selector.pid for each in inside.ask("ListQos").assignments] == [own]
    assert not pids_seen(caller_in_child(stack, server, prefix=OWN_NAMESPACE))


def test_addresses_are_for_root_and_the_owner(server, group, stack):
    def heap_start(caller):
        return caller.ask("GetStatus").workloads[0].shim.summary.heaps[0].start

    require_sampling(server)
    process, connection = stack.enter_context(connected_by_child(server, **as_user(NOBODY)))
    (owner := Caller(connection)).attach(summary=HEAP)
    wait_for(lambda: [w for w in owner.ask("GetStatus").workloads
                      if w.shim.reports and "timer" in w.sources], "the report, and sampling")
    selector = {"pid": process.pid}
    for caller, allowed in (
            (stack.enter_context(Caller.of(server, 0)), True), (owner, True),
            (caller_in_child(stack, server, **as_user(ANOTHER, group.gr_gid)), False),
            (caller_in_child(stack, server, **{**as_user(NOBODY), "group": ANOTHER}), False)):
        assert {caller.code(method, selector=selector) for method in ("GetHeatmap", "Record")} == {
            Code.OK if allowed else Code.PERMISSION_DENIED}
        explained = caller.ask("Explain", selector=selector).workload.shim.summary.heaps[0]
        assert heap_start(caller) == explained.start == (0x7000_0000 if allowed else 0)


def test_a_process_that_forbids_ptrace_hides_its_addresses_from_its_owner(server, stack):
    require_sampling(server)
    process, _ = stack.enter_context(started(
        "setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups",
        sys.executable, "-ISuc", UNDUMPABLE))
    owner, selector = stack.enter_context(Caller.of(server, NOBODY)), {"pid": process.pid}
    owner.ask("SetQos", selector=selector, class_name="standard")
    wait_for(lambda: owner.code("Record", selector=selector) == Code.OK, "a recording")
    recording = owner.calls[max(owner.calls)]
    process.stdin.write(b"\n")
    process.stdout.readline()
    wait_for(lambda: owner.listen(0) or recording.code, "the recording to be ended")
    for method in "GetHeatmap", "Record":
        assert owner.code(method, selector=selector) == Code.PERMISSION_DENIED
    assert pids_seen(owner) == {process.pid}
    server.ctl("heatmap", f"pid={process.pid}")


def test_a_service_s_totals_and_warnings_are_for_whoever_owns_all_of_it(server, stack):
    def service(caller):
        return next(iter(caller.ask("GetStatus").groups), None)

    def holder(uid, mib):
        return Holder(mib, program=program, **as_user(uid))

    with holder_of(server, NOBODY):
        (program := server.directory / f"mixed{os.getpid()}").symlink_to("holder")
    user, root = (stack.enter_context(Caller.of(server, uid)) for uid in (NOBODY, 0))
    own = stack.enter_context(holder(NOBODY, 4))
    with holder(ANOTHER, 64):
        server.ctl("set-qos", f"comm={program.name}", "standard", "fast-max=1M")
        wait_for(lambda: (whole := service(root)) and whole.processes == 2 and whole.warnings and
                 whole.fast_bytes >= 68 * MIB, "both, and the warning that they cannot shrink")
        explanation = user.ask("Explain", selector={"pid": own.pid})
        for part in service(user), explanation.group:
            assert part.processes == 1 and not part.warnings and not part.HasField("limits")
            assert part.fast_bytes < 64 * MIB
        assert not set(explanation.workload.warnings) & set(service(root).warnings)
    wait_for(lambda: service(user).warnings and service(user).HasField("limits"), "all of it")


def test_a_report_is_checked_against_the_reporter_s_mappings(server, stack):
    """The holder's memory is mapped, but not by the reporter."""
    holder = stack.enter_context(holder_of(server, NOBODY))
    server.ctl("set-qos", holder.selector, "standard")
    process, connection = stack.enter_context(connected_by_child(server, **as_user(NOBODY)))
    mappings = [[int(bound, 16) for bound in line.split()[0].split("-")] + [line]
                for line in Path(f"/proc/{process.pid}/maps").read_text().splitlines()]
    foreign = next((start for start in range(holder.start, holder.start + 4 * MIB, 4096)
                    if not any(low <= start < high for low, high, _ in mappings)), None)
    if not foreign:
        pytest.skip("addresses are not randomised, so both processes map the same ones")
    own = next(low for low, _, line in mappings if "[heap]" in line)
    shim = Caller(connection)
    stream = shim.attach(ranges=[{"start": start, "length": 4096, "temperature": 1}
                                 for start in (own, foreign, own)])
    assert shim.until(lambda: stream.replies and stream.replies[-1].rejected_ranges) == 1

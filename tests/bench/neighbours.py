"""How soon others are served beside a stuck process and other awkward ones (measured)"""
import concurrent.futures
import contextlib
import math
import os
import shutil
import subprocess
import sys
import time

import grpc

from harness import BUILD, TIERCTL, Server, cpu_seconds, wait_for
from harness.awkward import Awkward, blocks
from harness.holder import Holder, status_bytes
from harness.stock_client import StockClient

CALLS, SECONDS, NEWCOMERS = 1200, 30, 10
CALLS_AT_ONCE, GIVE_UP_S = 16, 10
TARGET_MS, TARGET_MATCH_S = 100, 2
USER = 60001 if os.geteuid() == 0 else None
AS_USER = ["setpriv", f"--reuid={USER}", f"--regid={USER}", "--clear-groups"] if USER else []


def start_stuck(stack):
    try:
        return stack.enter_context(Awkward("stuck", "later", user=USER)), True
    except AssertionError:
        print("A process that holds its mmap lock for good needs root and FUSE. "
              "One that keeps taking it stands in.")
        return stack.enter_context(Awkward("protecting", user=USER)), False


def start_shim(stack, command, env=None):
    shim = stack.enter_context(subprocess.Popen(command, env=env, stdout=subprocess.PIPE))
    stack.callback(shim.kill)
    assert shim.stdout.readline(), "a shim did not start"
    return shim


@contextlib.contextmanager
def neighbours(server, client):
    """Gives a function that says what is wrong with them."""
    # The user may not be able to reach the build.
    tierctl = shutil.copy(TIERCTL, server.directory)
    flooder = shutil.copy(BUILD / "tests/clients/flooder", server.directory)
    shutil.copy(BUILD / "lib/libtier.so.1", server.directory)
    env = {**server.env, "LD_LIBRARY_PATH": str(server.directory)}
    with contextlib.ExitStack() as stack:
        stuck, for_good = start_stuck(stack)
        programs = [stuck, *(stack.enter_context(Awkward(*mode, user=USER))
                             for mode in (("threads", 10_000), ("mappings", 60_000)))]
        for program in programs:
            subprocess.run([*AS_USER, tierctl, "set-qos", program.selector, "standard"], env=env,
                           check=True, stdout=subprocess.DEVNULL)
        time.sleep(3)  # so that they are being sampled
        shims = [start_shim(stack, [*AS_USER, flooder, "40000"], env),
                 start_shim(stack, [sys.executable, "-m", "harness.full_reports", server.socket])]
        if for_good:
            stuck.go()
            stuck.await_stuck()

        def verify():
            assert all(each.poll() is None for each in (*shims, *(p.process for p in programs)))
            assert not for_good or blocks(stuck.pid, "mem") and blocks(stuck.pid, "maps")
            try:
                managed = {each.pid: each for each in client.GetStatus().workloads}
            except grpc.RpcError:
                return ["the server gives no status"]
            if lost := {each.pid for each in shims + programs} - set(managed):
                return [f"{len(lost)} of the neighbours are no longer managed"]
            taken = [managed[shim.pid].shim.reports for shim in shims]
            print("The server took {:,} of libtier's reports and {:,} of 1 MiB.".format(*taken))
            return [] if all(taken) else ["none of a shim's reports was taken"]
        yield verify


def time_calls(client, pid):
    """Sorted milliseconds. Each counts from when it was due, so a stall counts in full."""
    def call(number):
        if time.monotonic() > began + SECONDS + GIVE_UP_S:
            return math.inf
        try:
            set_qos(selector={"pid": pid}, class_name="standard",
                    limits={"fast_max_bytes": (1 << 30) + number})
        except grpc.RpcError:
            return math.inf
        return 1e3 * (time.monotonic() - began - number * SECONDS / CALLS)

    set_qos, began, calls = client.SetQos, time.monotonic(), []
    # One after another, calls that each met the target could still pile up.
    with concurrent.futures.ThreadPoolExecutor(CALLS_AT_ONCE) as pool:
        for number in range(CALLS):
            time.sleep(max(0, began + number * SECONDS / CALLS - time.monotonic()))
            calls.append(pool.submit(call, number))
    return sorted(each.result() for each in calls)


def time_match(server, client, delay):
    """Seconds until `status` lists it. Asking about that pid might make the server look."""
    time.sleep(delay)
    began = time.monotonic()
    with subprocess.Popen([server.directory / "newcomer", "1000"]) as newcomer:
        try:
            wait_for(lambda: any(each.pid == newcomer.pid for each in client.GetStatus().workloads),
                     "a match", GIVE_UP_S)
            return time.monotonic() - began
        except (AssertionError, grpc.RpcError):
            return math.inf
        finally:
            newcomer.kill()


def measure(title, surroundings):
    """Prints a row, and returns the targets that it misses."""
    with Server() as server, Holder() as holder:
        client, pid = StockClient(server), server.process.pid
        (server.directory / "newcomer").symlink_to(shutil.which("sleep"))
        server.ctl("set-qos", "comm=newcomer", "background")
        with surroundings(server, client) as verify, \
                concurrent.futures.ThreadPoolExecutor(NEWCOMERS) as pool:
            began, used = time.monotonic(), cpu_seconds(pid)
            # Not whole seconds apart, so that they fall on every part of the server's round.
            matches = [pool.submit(time_match, server, client, 1 + 2.7 * number)
                       for number in range(NEWCOMERS)]
            times = time_calls(client, holder.pid)
            share = (cpu_seconds(pid) - used) / (time.monotonic() - began)
            megabytes = status_bytes(pid, "VmRSS") / 1e6
            matches = [match.result() for match in matches]
            missed = verify()
        server.kill()  # one that has fallen behind would take long to stop
    median, high, worst = (times[math.ceil(rank * CALLS) - 1] for rank in (0.5, 0.99, 1))
    print(f"{title}:\n  SetQos, ms: median {median:.1f}, 99% {high:.1f}, worst {worst:.1f}; "
          f"{times.count(math.inf)} of {CALLS} failed or were given up\n"
          f"  Matched after, s: {' '.join(f'{seconds:.2f}' for seconds in matches)}\n"
          f"  The server: {share:.0%} of a core, {megabytes:.0f} MB", flush=True)
    return (missed + ["SetQos is too slow"] * (high > TARGET_MS) +
            ["matching is too slow"] * (max(matches) > TARGET_MATCH_S))


def main():
    print(f"Targets: {TARGET_MS} ms at the 99th percentile, and each match in {TARGET_MATCH_S} s.")
    missed = [f"{title}: {what}" for title, surroundings in (
        ("Alone", lambda *_: contextlib.nullcontext(list)), ("With the neighbours", neighbours))
        for what in measure(title, surroundings)]
    if missed:
        sys.exit("\n".join(missed))

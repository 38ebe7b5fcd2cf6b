"""Mistakes that a new user makes. Each must be found, and put right, from tierctl's own words."""
import re

from harness import MIB, Server, wait_for
from harness.cgroup import Cgroup
from harness.guest import ONE_NODE, add_zram, scenario, write_setting
from harness.holder import Holder

ALL_IS_WELL = "nothing needs attention"


def shown(server, *command, saying):
    """The command's output once it says this, which is also printed for the reader of the log."""
    text = wait_for(lambda: saying in (text := server.ctl(*command)) and text,
                    f"`tierctl {command[0]}` to say '{saying}'", 60, 1)
    print(f"\n$ tierctl {' '.join(command)}\n{text}")
    return text


def assert_one_warning(text, *words):
    headline, warnings = text.splitlines()[0], text.split("Warnings:\n")[1].split("\n\n")[0]
    assert "1 warning needs attention" in headline, text
    assert all(word in warnings for word in words), text


def mistyped_rule(server, holder):
    server.ctl("set-qos", "unit=redsi", "standard")
    hint = "did you mean unit=redis.service?"
    assert_one_warning(shown(server, "status", saying=hint), "matches no process")
    assert_one_warning(shown(server, "explain", "unit=redsi", saying="tierctl clear-qos"), hint)
    # A user who has not noticed the typo asks about the service that they meant.
    for meant in "unit=redis", holder.selector:
        shown(server, "explain", meant, saying="unit=redsi.service matches no process")
    server.ctl("clear-qos", "unit=redsi")
    server.ctl("set-qos", "unit=redis", "standard")


def no_swap(server):
    for command in ["status"], ["explain", "unit=redis"]:
        assert_one_warning(shown(server, *command, saying="has no swap"), "zram", "tierctl doctor")
    assert "swapon" in server.run("doctor").stdout
    add_zram()


def swap_forbidden(server, holder):
    """The class waits ten minutes before it swaps, and the warning must not wait for that."""
    assert_one_warning(shown(server, "status", saying="memory.swap.max"), "raise that limit")
    for selector in holder.selector, "unit=redis":
        text = shown(server, "explain", selector, saying="MemorySwapMax")
    write_setting(re.search(r"/sys/fs/cgroup\S+", text)[0], "max")


@scenario(("6.1", "6.12"), long=True, **ONE_NODE)
def three_problems_are_diagnosed():
    """All three are there from the start, and the limit on swap is not the service's own."""
    service = Cgroup("/system.slice/redis.service")
    Cgroup("/system.slice").write("memory.swap.max", 0)
    with Server() as server, Holder(128, prefix=service.prefix) as holder:
        mistyped_rule(server, holder)
        no_swap(server)
        swap_forbidden(server, holder)
        shown(server, "status", saying=ALL_IS_WELL)
        shown(server, "explain", "unit=redis", saying="swap-after")
        assert service.swap_bytes() == 0
        server.ctl("set-qos", "unit=redis", "background")
        wait_for(lambda: service.swap_bytes() > 100 * MIB, "the page-out", 180, 1)
        shown(server, "status", saying=ALL_IS_WELL)


@scenario(long=True, **ONE_NODE)
def a_swap_limit_is_found_for_a_process_that_shares_its_cgroup():
    add_zram()
    session = Cgroup("/session")
    session.write("memory.swap.max", 0)
    with Server() as server, Holder(64, prefix=session.prefix) as holder, \
            Holder(prefix=session.prefix):
        server.ctl("set-qos", holder.selector, "background")
        shown(server, "explain", holder.selector, saying="/sys/fs/cgroup/session/memory.swap.max")
        assert_one_warning(shown(server, "status", saying="memory.swap.max"), "raise that limit")
        session.write("memory.swap.max", "max")
        wait_for(lambda: session.swap_bytes() > 32 * MIB, "the page-out", 180, 1)
        shown(server, "status", saying=ALL_IS_WELL)

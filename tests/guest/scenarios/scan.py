"""`tierctl scan` on whole hosts, judged by what the kernel later does with the same services."""
import contextlib
import json
import os
import shlex
import subprocess
import time

from harness import MIB, TIERCTL, Server, disk, kernel_counter, wait_for
from harness.cgroup import Cgroup, shown_afterwards
from harness.disk import DATA
from harness.guest import ONE_NODE, add_zram, scenario, zram_bytes
from harness.holder import Holder
from harness.services import Jvm, OneRedis, Postgres
from harness.services.judge import prepare_guest
from harness.sharer import Sharer

KERNELS = "6.1", "6.12"
LONG = {"long": True, "timeout": 1500}
MAX_ERROR, MIN_KEPT_PROMISE = 0.2, 0.7
EVICTION_COUNTERS = "pswpout", "pgsteal_direct", "pgsteal_kswapd"


def scan(server, seconds):
    """The report, and its services by name. Asserts that no page was evicted meanwhile."""
    before = [kernel_counter(name) for name in EVICTION_COUNTERS]
    # With no deadline but the guest's own, since an overloaded host can stretch this to minutes.
    report = json.loads(subprocess.check_output(
        [TIERCTL, "scan", "--json", "--observe", f"{seconds}s"], env=server.env))
    assert [kernel_counter(name) for name in EVICTION_COUNTERS] == before
    for service in report["services"]:
        if service["memory_bytes"] > 8 * MIB:
            print(service["name"], *(f"{key[:-6]} {value / MIB:.1f}" for key, value in
                                     service.items() if key.endswith("_bytes")), service["notes"])
    return report, {service["name"]: service for service in report["services"]}


def follow_advice(server, service):
    program, *arguments = shlex.split(service["command"])
    assert program == "tierctl"
    server.ctl(*arguments)


class SharedDisk:
    """Lets several services use one disk, each with its requests in a file of its own.

    It starts at once, and its load only on entering, so that no load slows another's start.
    """

    def __init__(self, cgroup):
        super().__init__(cgroup)
        connections = super().start()
        self.start = lambda: connections

    def __enter__(self):
        (DATA / "requests").unlink(missing_ok=True)
        (DATA / "requests").symlink_to(f"requests-{self.name}")
        return super().__enter__()


class BusyPostgres(SharedDisk, Postgres):
    pass


class BusyRedis(SharedDisk, OneRedis):
    pass


def three_services_disk():
    services = Postgres, OneRedis, Jvm

    def fill(folder):
        for service in services:
            service.prepare(folder)
            service.write_requests(folder / f"requests-{service.name}")

    return disk.image("three-services", fill, b"".join(service.cache_key() for service in services))


def working_sets(groups, seconds):
    """The truth: what comes back within this time, once the kernel has taken everything."""
    for cgroup in groups.values():
        with contextlib.suppress(BlockingIOError):  # it got less than was asked
            cgroup.write("memory.reclaim", cgroup.fast_bytes())
    time.sleep(seconds)
    return {name: cgroup.fast_bytes() for name, cgroup in groups.items()}


@scenario(KERNELS, **LONG, **{**ONE_NODE, "slow_mb": 1536}, disk=three_services_disk)
def scan_keeps_its_promise_for_postgres_redis_and_an_idle_jvm():
    prepare_guest()
    groups = {name: Cgroup(f"/system.slice/{name}.service")
              for name in ("postgres", "redis", "jvm")}
    idle_jvm = Jvm(groups["jvm"]).start()[0]
    postgres, redis = BusyPostgres(groups["postgres"]), BusyRedis(groups["redis"])
    with Server() as server, idle_jvm, postgres, redis, shown_afterwards(*groups.values()):
        began = time.monotonic()
        _, services = scan(server, 30)
        print(f"the scan took {time.monotonic() - began:.0f} s")
        found = {name: services[f"unit={name}.service"] for name in groups}
        before = {name: cgroup.fast_bytes() for name, cgroup in groups.items()}
        assert not server.json("status")["groups"]
        for name, cgroup in groups.items():
            assert found[name]["cgroup"] == cgroup.path and not cgroup.swap_bytes()
            assert abs(found[name]["memory_bytes"] - before[name]) < 0.05 * before[name]

        # One after another, so that zram's growth is each one's own.
        for name, cgroup in groups.items():
            def saved():
                return held - cgroup.fast_bytes() - zram_bytes()

            held, promised = before[name] + zram_bytes(), found[name]["saving_bytes"]
            assert promised > 0.4 * before[name]
            follow_advice(server, found[name])
            wait_for(lambda: saved() >= MIN_KEPT_PROMISE * promised, f"{name} to shrink", 180, 1)
            time.sleep(30)
            print(f"{name}: promised {promised / MIB:.0f} MiB, saved {saved() / MIB:.0f}")
            assert MIN_KEPT_PROMISE * promised <= saved() <= promised / MIN_KEPT_PROMISE
            server.ctl("clear-qos", found[name]["name"])

        for name, used in working_sets(groups, 30).items():
            truth, cold = before[name] - used, found[name]["cold_bytes"]
            print(f"{name}: {cold / MIB:.0f} MiB called cold, {truth / MIB:.0f} truly")
            assert abs(cold - truth) <= MAX_ERROR * truth


@scenario(KERNELS, **LONG, **ONE_NODE, disk=disk.image)
def scan_sees_memory_that_no_process_maps():
    prepare_guest()
    kinds = {"cache": {"kind": "cache", "path": DATA / "read"},
             "mapped": {"kind": "file", "path": DATA / "mapped"},
             "written": {"kind": "memfd", "write": 1},
             "brief": {"kind": "sysv", "brief": 1}}
    with Server() as server:
        for name, options in kinds.items():
            cgroup = Cgroup(f"/{name}")
            with Sharer(cgroup.prefix, mib=96, hot=24, **options):
                os.sync()
                service = scan(server, 10)[1][cgroup.selector]
                assert 0.8 * 72 * MIB < service["cold_bytes"] < 1.05 * 72 * MIB, service
                assert not cgroup.refaults()

        # The cache of a file that has been closed, beside a service that reads nothing.
        cgroup = Cgroup("/closed")
        subprocess.run([*cgroup.prefix, "dd", "if=/dev/zero", f"of={DATA}/log", "bs=1M", "count=64",
                        "conv=fsync", "status=none"], check=True)
        with Holder(prefix=cgroup.prefix):
            assert scan(server, 3)[1][cgroup.selector]["page_cache"]["cold_bytes"] > 60 * MIB
            # While it reads that file again and again, none of it may be called cold.
            reader = subprocess.Popen([*cgroup.prefix, "sh", "-c",
                                       f"while cat {DATA}/log; do :; done >/dev/null"])
            service = scan(server, 10)[1][cgroup.selector]
            reader.kill()
            assert service["page_cache"]["cold_bytes"] < 8 * MIB, service


@scenario(KERNELS, **LONG, **ONE_NODE)
def scan_promises_only_what_the_tiers_can_take():
    prepare_guest(zram=False, with_disk=False)
    plain, random, barred, kept = map(Cgroup, ("/it's", "/random", "/barred", "/kept"))
    plain.prefix = ["sh", "-c", 'echo $$ >"$0/cgroup.procs" && exec "$@"', plain.directory]
    barred.write("memory.swap.max", 0)
    kept.write("memory.min", "48M")
    with Server() as server, Holder(64, prefix=plain.prefix), \
            Holder(64, "random", prefix=random.prefix), Holder(64, prefix=barred.prefix), \
            Holder(64, prefix=kept.prefix):
        report, services = scan(server, 2)
        assert services[plain.selector]["cold_bytes"] > 60 * MIB
        assert not any(service["swap_saving_bytes"] for service in services.values())
        assert "no swap or zram" in report["notes"][0]

        add_zram()
        wait_for(lambda: server.json("scan", "--observe", "0.1s")["tiers"] == ["zram"], "zram")
        _, services = scan(server, 2)
        for cgroup, reason in (random, "does not compress"), (barred, "memory.swap.max"):
            service = services[cgroup.selector]
            assert not service["saving_bytes"] and not service["command"]
            assert reason in " ".join(service["notes"])
        assert 8 * MIB < services[kept.selector]["saving_bytes"] < 18 * MIB
        assert "memory.min" in " ".join(services[kept.selector]["notes"])

        held, service = plain.fast_bytes() + zram_bytes(), services[plain.selector]
        assert service["saving_bytes"] > 48 * MIB
        follow_advice(server, service)
        wait_for(lambda: held - plain.fast_bytes() - zram_bytes() > 0.9 * service["saving_bytes"],
                 "the saving", 120, 1)
        [service] = server.json("scan", plain.selector, "--observe", "1s")["services"]
        assert service["managed"] and not service["cold_bytes"] and not service["command"]


@scenario(KERNELS, **LONG, fast_mb=768)
def scan_keeps_its_promise_on_a_slow_node():
    """Linux 6.1 has no watcher here, so its command needs a limit."""
    prepare_guest(zram=False, with_disk=False)
    cgroup = Cgroup("/service")
    with Server() as server, Sharer(cgroup.prefix, mib=160, hot=16):
        report, services = scan(server, 5)
        service, before = services[cgroup.selector], cgroup.fast_bytes()
        assert report["tiers"] == ["slow node"] and service["slow_saving_bytes"] > 115 * MIB
        follow_advice(server, service)
        target = before - MIN_KEPT_PROMISE * service["saving_bytes"]
        with shown_afterwards(cgroup, status=lambda: server.ctl("explain", cgroup.selector)):
            wait_for(lambda: cgroup.fast_bytes() < target, "the saving", 180, 1)


@scenario(**LONG, **ONE_NODE)
def scan_names_each_of_hundreds_of_services():
    prepare_guest(with_disk=False)
    pod = "0123abcd-0000-1111-2222-333344445555"
    paths = {f"/system.slice/s{n}.service": f"unit=s{n}.service" for n in range(1, 300)}
    paths.update({
        "/system.slice/s0.service/main": "unit=s0.service",
        "/system.slice/s0.service/worker": "unit=s0.service",
        "/user.slice/user-7.slice/user@7.service/app.slice/x.service": "unit=x.service user=7",
        f"/kubepods/burstable/pod{pod}/one": f"pod={pod}",
        f"/kubepods/burstable/pod{pod}/two": f"pod={pod}",
        "/batch/job": "cgroup=/batch/job"})
    sleepers = []
    for path in paths:
        sleepers.append(subprocess.Popen(["sleep", "1000"]))
        Cgroup(path).write("cgroup.procs", sleepers[-1].pid)
    with Server() as server:
        began = time.monotonic()
        _, services = scan(server, 1)
        print(f"the scan took {time.monotonic() - began:.1f} s")
        # They were moved after they had allocated, so their cgroups hold next to nothing.
        assert not (missing := set(paths.values()) - set(services)), missing
        assert services["unit=s0.service"]["processes"] == services[f"pod={pod}"]["processes"] == 2
        assert set(service["name"] for service in server.json(
            "scan", "--observe", "1s", "cgroup=/batch", "unit=s7")["services"]) == {
                "cgroup=/batch/job", "unit=s7.service"}
        assert "--all lists" in server.ctl("scan", "--observe", "1s")

"""Debian's services under load, at full size. These take minutes each."""
from harness import Server, disk, wait_for
from harness.cgroup import Cgroup, shown_afterwards
from harness.guest import ONE_NODE, OTHER_KERNELS, scenario, zram_bytes
from harness.services import SERVICES, Postgres, SavingRedis
from harness.services.full_host import FULL_HOST, refaults_on_a_full_host
from harness.services.judge import assert_it_meets, assert_it_sheds, prepare_guest
from harness.sharer import Sharer
from harness.systemd import Systemd

LONG = {"long": True, "timeout": 600}
KERNELS = "6.1", "6.12"
HARD_TO_SEE = {"brief-children": {"kind": "sysv", "brief": 1},
               "filled-by-write": {"kind": "memfd", "write": 1}}


@scenario(OTHER_KERNELS, **LONG, **ONE_NODE, cases={"postgres": {"disk": Postgres.disk}})
@scenario(KERNELS, **LONG, **ONE_NODE, cases={
    name: {"disk": SERVICES[name].disk}
    for name in ("postgres", "pagecache", "sqlite", "many", "redis")})
def a_service_sheds_its_cold_memory(name):
    prepare_guest()
    with Server() as server, SERVICES[name]() as service:
        before = service.cgroup.fast_bytes()
        server.ctl("set-qos", service.cgroup.selector, "background")
        assert_it_sheds(service, before, service.cgroup.selector, lambda: server.json("status"))


@scenario(KERNELS, **LONG, **ONE_NODE, disk=SavingRedis.disk)
def redis_shrinks_again_after_a_save():
    prepare_guest()
    with Server() as server, SavingRedis() as redis:
        cgroup, before = redis.cgroup, redis.cgroup.fast_bytes()
        server.ctl("set-qos", cgroup.selector, "background")
        assert_it_sheds(redis, before, cgroup.selector, lambda: server.json("status"))
        small = cgroup.fast_bytes() + zram_bytes()
        redis.midway()
        with shown_afterwards(cgroup, status=lambda: server.ctl("explain", cgroup.selector)):
            wait_for(redis.has_saved, "the save", 120, 1)
            wait_for(lambda: cgroup.fast_bytes() + zram_bytes() < 1.1 * small, "recovery", 60, 1)


@scenario(**LONG, **FULL_HOST, disk=Postgres.disk)
def background_neighbours_pay_for_a_full_host():
    """Left to the kernel, PostgreSQL has most of its memory swapped out here."""
    got = refaults_on_a_full_host("tierd")
    assert got["refaults"] < 400 and got["swapped"] < 40 << 20, got


@scenario(**LONG, disk=Postgres.disk, fast_mb=1024)
def postgres_meets_fast_max_with_its_hot_buffers_in_dram():
    prepare_guest(zram=False)
    with Server() as server, Postgres() as postgres:
        postgres.find_hot_buffers()
        assert postgres.hot_share_on_fast_node() > 0.99
        assert_it_meets(server, postgres.cgroup, 100, postgres.hot_share_on_fast_node)


@scenario(**LONG, disk=disk.image, cases=dict.fromkeys(HARD_TO_SEE, {}))
def memory_that_is_hard_to_see_meets_fast_max(mode):
    prepare_guest(zram=False)
    cgroup = Cgroup("/service")
    with Server() as server, Sharer(cgroup.prefix, mib=160, hot=16, **HARD_TO_SEE[mode]) as sharer:
        assert_it_meets(server, cgroup, 48, lambda: sharer.hot_share("fast"))


class PostgresUnit(Postgres):
    """Started by systemd, in a cgroup that is delegated to its user."""

    def __init__(self, systemd):
        super().__init__(systemd.cgroup_of("postgres"))
        self.systemd = systemd

    def launch(self):
        self.systemd.start("postgres", f"[Service]\nUser={self.owner()}\nDelegate=yes\n"
                           f"ExecStart={' '.join(map(str, self.command()))}\n")


@scenario(**LONG, **ONE_NODE, disk=Postgres.disk)
def the_unit_shrinks_postgres():
    prepare_guest()
    systemd = Systemd(Postgres.owner())
    with PostgresUnit(systemd) as postgres:
        # Older versions of systemd do not hand over memory.reclaim with the rest.
        postgres.cgroup.give_to(postgres.owner())
        before = postgres.cgroup.fast_bytes()
        systemd.start_tierd()
        assert "CAP_" not in systemd.output("tierctl", "doctor")
        systemd.output("tierctl", "set-qos", "unit=postgres", "background")
        assert_it_sheds(postgres, before, "unit=postgres.service", systemd.status)

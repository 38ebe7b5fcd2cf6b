"""What the long scenarios ask of a service under tierd. How soon it comes is for the benchmark."""
from harness import MIB, disk, wait_for, wait_for_all
from harness.cgroup import shown_afterwards
from harness.guest import add_zram, keep_tlbs_fresh, stop_kernel_tiering

SHED_OF_COLD, MAX_REFAULTS_PER_S, MAX_PRESSURE, MAX_DISAGREEMENT = 0.7, 100, 0.02, 0.05
HOT_SHARE = 0.9


def prepare_guest(zram=True, with_disk=True):
    stop_kernel_tiering()
    if with_disk:
        disk.mount()
    keep_tlbs_fresh()
    if zram:
        add_zram()


def is_calm(cgroup, seconds):
    refaults_per_s, pressure = cgroup.cost(seconds)
    print(f"{cgroup}; {refaults_per_s:.0f} refaults/s, pressure {pressure:.2%}")
    return refaults_per_s < MAX_REFAULTS_PER_S and pressure < MAX_PRESSURE


def assert_it_sheds(service, before, selector, status):
    """`before` is what the cgroup had in DRAM, and status() gives tierd's status."""
    cgroup = service.cgroup

    def has_shed():
        return before - cgroup.fast_bytes() >= SHED_OF_COLD * service.cold_bytes

    print(f"{before / MIB:.0f} MiB in DRAM, of which {service.cold_bytes / MIB:.0f} are cold")
    with shown_afterwards(cgroup, status=status):
        wait_for(has_shed, "its cold memory to go", 180, 1)
        wait_for(lambda: is_calm(cgroup, 20) and has_shed(), "it to stay small, and calm", 60)
        wait_for(lambda: cgroup.disagreement(status(), selector) <= MAX_DISAGREEMENT,
                 "status to agree with the kernel", 30, 1)


def limit_conditions(cgroup, limit_mib, hot_share, status):
    """For wait_for_all(). The kernel's counters may be a MiB behind."""
    return {f"{cgroup.path} to meet fast-max": lambda: cgroup.fast_bytes() <= (limit_mib + 1) * MIB,
            f"the hot part of {cgroup.path} to be on node 0": lambda: hot_share() >= HOT_SHARE,
            f"status to agree with the kernel on {cgroup.path}":
                lambda: cgroup.disagreement(status()) <= MAX_DISAGREEMENT}


def assert_it_meets(server, cgroup, limit_mib, hot_share):
    """Sets fast-max on the cgroup, which must be over it."""
    assert cgroup.fast_bytes() > 1.5 * limit_mib * MIB, cgroup
    server.ctl("set-qos", cgroup.selector, "standard", f"fast-max={limit_mib}M")
    with shown_afterwards(cgroup, status=lambda: server.ctl("status")):
        wait_for_all(limit_conditions(cgroup, limit_mib, hot_share, lambda: server.json("status")),
                     180, 3)

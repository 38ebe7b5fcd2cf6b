"""What zram is given, and where it goes from there."""
import signal
import time
from pathlib import Path

from harness import MIB, Server, disk, wait_for
from harness.cgroup import Cgroup, group_of, shown_afterwards
from harness.guest import ONE_NODE, add_zram, scenario, zram_bytes
from harness.holder import Holder
from harness.services.judge import prepare_guest

BOTH = "6.1", "6.12"


def written_mib():
    return int(Path("/sys/block/zram0/bd_stat").read_text().split()[2]) * 4096 / MIB


@scenario(BOTH, long=True, disk=disk.image, **ONE_NODE)
def cold_pages_go_on_to_the_backing_device():
    """6.12 knows each page's age, and on 6.1 they have to be marked and waited for."""
    prepare_guest(zram=False, with_disk=False)
    add_zram(backing_device=disk.attach())
    plain, noise = Cgroup("/plain"), Cgroup("/noise")
    with Server() as server, Holder(64, prefix=plain.prefix), Holder(64, "random", noise.prefix):
        server.ctl("set-qos", plain.selector, "background")
        wait_for(lambda: plain.swap_bytes() >= 63 * MIB, "the page-out", 90, 1)
        compressed = zram_bytes()
        assert written_mib() == 0

        config = "[zram]\nwriteback = on\nmax-daily-writes = 96M\ncold-after = "
        server.configure(config + "1h")
        server.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "of 96" in server.ctl("doctor"), "a pass")
        assert written_mib() < 1
        server.configure(config + "4s")
        server.process.send_signal(signal.SIGHUP)
        wait_for(lambda: written_mib() >= 63 and zram_bytes() < compressed / 10, "writeback", 90, 1)

        server.ctl("set-qos", noise.selector, "background")
        wait_for(lambda: "raise max-daily-writes" in server.ctl("doctor"), "the day's cap", 90, 1)
        server.stop()
        server.start()
        wait_for(lambda: "raise max-daily-writes" in server.ctl("doctor"), "it to be remembered")
        time.sleep(6)
        assert 95 <= written_mib() <= 96
        assert Path("/sys/block/zram0/writeback_limit_enable").read_text() == "0\n"


@scenario(long=True, cpus=2, **ONE_NODE)
def each_service_is_judged_by_its_own_pages():
    prepare_guest(with_disk=False)
    plain, noise = Cgroup("/plain"), Cgroup("/noise")
    with Server() as server, Holder(256, prefix=plain.prefix), Holder(96, "random", noise.prefix), \
            shown_afterwards(plain, noise, status=lambda: server.ctl("status")):
        for cgroup in plain, noise:
            server.ctl("set-qos", cgroup.selector, "background")
        wait_for(lambda: plain.swap_bytes() >= 250 * MIB, "the page-out", 90, 1)
        groups = [group_of(server.json("status"), each.selector) for each in (plain, noise)]
        assert ["does not compress" in " ".join(each["warnings"]) for each in groups] == [0, 1]
        assert noise.swap_bytes() < 40 * MIB
        assert groups[0]["saved_bytes"] > 0.85 * groups[0]["swap_bytes"]
        assert groups[1]["saved_bytes"] < 0.15 * groups[1]["swap_bytes"]

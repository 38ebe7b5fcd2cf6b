"""What holds addresses is its owner's alone, and an old file gives way only to a whole new one."""
import os
import resource
import stat
import subprocess

import pytest

from harness import TIERCTL, Server, wait_for
from harness.holder import Holder
from harness.traces import replay
from ops.support import QUICK_ROUNDS

OLD = "what was here before\n"
STRANGER = 64123
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


@pytest.fixture(scope="module")
def busy():
    with Holder(4, "threads") as holder:
        holder.process.stdin.write(b"\n")
        yield holder


def manage(server, busy):
    if any(source["name"] == "timer" and source["state"] == "unavailable"
           for source in server.json("status")["sources"]):
        pytest.skip("tierd cannot sample on this host")
    server.ctl("set-qos", busy.selector, "standard")


@pytest.fixture(scope="module")
def sampling(busy):
    with Server(QUICK_ROUNDS) as server:
        manage(server, busy)
        yield server


class Writer:
    def __init__(self, server, words, last_line):
        self.server, self.words, self.last_line = server, words, last_line

    def __call__(self, path, env=None, **options):
        return subprocess.run([TIERCTL, *self.words, path, "--duration", "100ms"], text=True,
                              env={**self.server.env, "SUDO_UID": "", **(env or {})}, timeout=60,
                              **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options})

    def is_whole(self, text):
        return text.splitlines()[-1].startswith(self.last_line)

    def wrote_privately(self, path):
        status = path.stat()
        return (self.is_whole(path.read_text()) and
                (stat.S_IMODE(status.st_mode), status.st_uid) == (0o600, os.geteuid()))


@pytest.fixture(params=["record", "report"])
def write(request, sampling, busy):
    if request.param == "record":
        return Writer(sampling, ["record", "--force", busy.selector], "end ")
    return Writer(sampling, ["report", "--output"], "</html>")


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old"
    path.write_text(OLD)
    path.chmod(0o666)
    return path


def test_whoever_has_the_old_file_sees_nothing_new(write, old):
    os.link(old, old.with_name("link"))
    with old.open() as held:
        assert write(old.name, cwd=old.parent, umask=0).returncode == 0
        assert held.read() == old.with_name("link").read_text() == OLD
    assert write.wrote_privately(old) and sorted(os.listdir(old.parent)) == ["link", "old"]


def test_the_longest_name_can_be_replaced(write, old):
    path = old.rename(old.with_name("n" * 255))
    assert write(path).returncode == 0 and write.wrote_privately(path)


@pytest.mark.parametrize("target", ["old", "absent"])
def test_our_symbolic_link_is_followed(write, old, target):
    link = old.with_name("link")
    link.symlink_to(target)
    assert write(link).returncode == 0
    assert link.is_symlink() and write.wrote_privately(old.with_name(target))


@as_root
def test_another_user_s_file_does_not_stay_theirs(write, old):
    os.chown(old, STRANGER, STRANGER)
    assert write(old).returncode == 0 and write.wrote_privately(old)


@as_root
def test_another_user_s_link_or_fifo_is_refused(write, old):
    link, fifo = old.with_name("link"), old.with_name("fifo")
    link.symlink_to(old)
    os.mkfifo(fifo)
    for path in link, fifo:
        os.lchown(path, STRANGER, STRANGER)
        result = write(path)
        assert result.returncode == 1 and "another user" in result.stderr
    assert old.read_text() == OLD
    assert write(link, {"SUDO_UID": str(STRANGER)}).returncode == 0 and write.wrote_privately(old)


def test_a_fifo(write, tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    with subprocess.Popen(["timeout", "60", "cat", fifo], stdout=subprocess.PIPE,
                          text=True) as reader:
        assert write(fifo).returncode == 0
        assert write.is_whole(reader.stdout.read()) and fifo.is_fifo()


def test_standard_output(write, old, tmp_path):
    """Through a link of our own, so that a fault here cannot replace /dev/stdout."""
    (stdout := tmp_path / "stdout").symlink_to("/proc/self/fd/1")
    piped = write(stdout)
    assert write.is_whole(piped.stdout) and "Wrote" in piped.stderr
    with old.open("w") as redirected:
        assert write(stdout, stdout=redirected).returncode == 0
    assert write.wrote_privately(old) and stdout.is_symlink()


def test_a_redirected_report(sampling, old):
    with old.open("w") as redirected:
        subprocess.run([TIERCTL, "report", "--duration", "100ms"], env=sampling.env,
                       stdout=redirected, check=True)
    assert stat.S_IMODE(old.stat().st_mode) == 0o600 and "</html>" in old.read_text()


def test_a_full_disk_keeps_the_old_file(write, old):
    result = write(old, restore_signals=False,
                   preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20)))
    assert result.returncode == 1 and "the old file is kept" in result.stderr
    assert old.read_text() == OLD and os.listdir(old.parent) == ["old"]


def test_paths_that_cannot_be_written(write, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    for name, cause in ("loop", "levels"), ("", "Is a directory"), ("absent/file", "No such"):
        result = write(tmp_path / name)
        assert result.returncode == 1 and cause in result.stderr


@pytest.mark.parametrize("ending", ["interrupt", "crash"])
def test_the_old_recording_lasts_until_the_new_one_has_ended_well(busy, old, ending):
    with Server(QUICK_ROUNDS) as server:
        manage(server, busy)
        recorder = subprocess.Popen([TIERCTL, "record", busy.selector, old, "--force", "--duration",
                                     "1h"], env=server.env, stderr=subprocess.PIPE, text=True)
        draft = wait_for(lambda: next((path for path in old.parent.glob("old.*")
                                       if "\n0x" in path.read_text()), None), "samples", 60)
        assert old.read_text() == OLD and stat.S_IMODE(draft.stat().st_mode) == 0o600
        (server.kill if ending == "crash" else recorder.terminate)()
        message = recorder.communicate(timeout=60)[1]
    if ending == "crash":
        assert recorder.returncode == 1 and str(draft) in message and old.read_text() == OLD
    else:
        assert recorder.returncode == 0 and not draft.exists()
    assert replay(draft if ending == "crash" else old, "payoff")["samples"] > 0

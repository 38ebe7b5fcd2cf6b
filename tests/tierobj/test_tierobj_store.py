"""The example store: its two builds agree, alone and whatever becomes of tierd."""
import signal
import subprocess

import pytest

from harness import BUILD, MIB, ROOT, wait_for
from harness.sanitizers import RUNTIME
from tierobj.store import STRUCTURES, Store, utilisation

MIXED = dict(keys=20000, size=300, pattern="zipf", updates=0.3, removals=0.1)
MIGRATING = {"TIEROBJ_WINDOW_MS": 1, "TIEROBJ_PROMOTION_TARGET": 1e12}


def shim_of(server, store):
    return ((server.workload(store.pid) or {}).get("shim") or {}).get("summary") or {}


@pytest.mark.parametrize("structure", STRUCTURES)
def test_threads_and_migration_change_no_answer(structure):
    with Store("malloc", structure="striped", **MIXED) as reference, \
            Store("tierobj", MIGRATING, structure=structure, threads=4, **MIXED) as store:
        assert store.run_windows(8, 20000) == reference.run_windows(8, 20000)
        assert store.ask("stats")["moved"] > MIXED["keys"]


@pytest.mark.parametrize("structure", STRUCTURES)
def test_threads_may_race_for_the_same_keys_while_values_move(structure):
    env = {"TIERD_SOCKET": "/nonexistent", **{name: str(MIGRATING[name]) for name in MIGRATING}}
    subprocess.run([BUILD / "tests/tierobj/contention", structure], env=env, check=True,
                   timeout=300)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_structure_lets_its_values_be_packed(structure):
    with Store("tierobj", structure=structure, keys=5000) as store:
        store.run_windows(5, 10000)
        store.run(10000)
        assert utilisation(store.ask("survey")) > 0.9


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_structure_is_ordinary_c_but_for_one_line(structure):
    sources = (path.read_text() for path in ROOT.glob("shim/c/examples/store/*.c"))
    [text] = [text for text in sources if f'"{structure}",' in text]
    assert sum("tobj" in line.lower() for line in text.splitlines()) == 1


def test_tierd_shows_the_heaps_and_memory_falls(server):
    env = {"TIERD_SOCKET": server.socket, "TIEROBJ_COLD_DIR": BUILD}
    with Store("tierobj", env, keys=50000) as store:
        wait_for(lambda: shim_of(server, store), "the store to register")
        before = store.memory()
        store.run_windows(6, 100000)

        def heaps():
            found = {heap["name"]: heap for heap in shim_of(server, store).get("heaps", [])}
            return found if found and found["COLD"]["objects"] == 45000 else None
        assert wait_for(heaps, "the heaps in status")["HOT"]["objects"] == 5000
        store.run(100000)
        assert utilisation(store.ask("survey")) > 0.9
        shim = shim_of(server, store)
        assert shim["page_utilisation"] > 0.8
        if any("saves nothing" in warning for warning in shim["warnings"]):
            pytest.skip("the build directory is not on a disk")
        if RUNTIME:
            pytest.skip("the sanitizer's own memory hides the saving")
        assert store.memory() < before - 35 * MIB


def test_tierd_is_told_of_a_useless_directory(server):
    env = {"TIERD_SOCKET": server.socket, "TIEROBJ_COLD_DIR": "/dev/shm"}
    with Store("tierobj", env, keys=100) as store:
        [warning] = wait_for(lambda: shim_of(server, store).get("warnings"), "a warning")
        assert "saves nothing" in warning


def test_the_class_sets_the_window(server):
    server.stop()
    server.configure("[class brisk]\nwindow = 100ms\n")
    server.start()
    with Store("tierobj", {"TIERD_SOCKET": server.socket}, keys=100) as store:
        server.ctl("set-qos", f"pid={store.pid}", "brisk")
        wait_for(lambda: store.ask("stats")["windows"] >= 10, "ten short windows")


def test_stopping_or_killing_tierd_changes_no_answer(server):
    with Store("malloc", **MIXED) as reference, \
            Store("tierobj", {"TIERD_SOCKET": server.socket, **MIGRATING}, **MIXED) as store:
        def carry_on():
            assert store.run_windows(10, 10000) == reference.run_windows(10, 10000)

        wait_for(lambda: shim_of(server, store), "the store to register")
        server.process.send_signal(signal.SIGSTOP)
        carry_on()
        server.kill()
        carry_on()
        server.start()
        wait_for(lambda: shim_of(server, store).get("heaps"), "the store to register again")
        carry_on()

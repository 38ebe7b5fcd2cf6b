"""A program on libtierobj ends as it would on malloc(), and says what holds its objects still."""
import subprocess

import pytest

from compiler.building import MIGRATING, PROGRAMS, linking, tierobj_cc
from harness import MIB, wait_for
from harness.sanitizers import RUNTIME

PLUG_IN = """#include <string.h>
static char *TOBJ_MANAGED name;
void set_name(const char *text) { name = strdup(text); }
"""
PINNER = """#include <stdio.h>
#include <stdlib.h>
static char *TOBJ_MANAGED values[100];
char *aliases[100];
int main(void) {
    for (int i = 0; i < 100; i++) values[i] = malloc((1 << 20) - 1);
    for (int i = 0; i < 30; i++) aliases[i] = values[i];
    return getchar() != EOF;
}
"""


def build(*arguments, **options):
    built = tierobj_cc(f"--tobj-cc={linking()}", "-D_GNU_SOURCE", "-pthread", "-O1", *arguments,
                       **options)
    assert built.returncode == 0, built.stderr


@pytest.fixture(scope="module")
def endings(tmp_path_factory):
    directory = tmp_path_factory.mktemp("endings")
    build(PROGRAMS / "endings.c", "-o", directory / "endings")
    build("-shared", "-fPIC", "-xc", "-", "-o", directory / "plug-in.so", input=PLUG_IN)
    return directory / "endings"


@pytest.mark.parametrize("way, runs", [("cancel", 3), ("signal", 20), ("main-first", 1),
                                       ("thread-exit", 1), ("dlclose", 1)])
def test_it_ends(endings, way, runs):
    if RUNTIME and way == "signal":
        pytest.skip("a sanitizer's own allocator does not survive exit() in a signal handler")
    for _ in range(runs):
        result = subprocess.run([endings, way, endings.with_name("plug-in.so")], text=True,
                                env={**MIGRATING, "ASAN_OPTIONS": "detect_leaks=0"},
                                capture_output=True, timeout=120)
        assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.long
def test_a_long_scope_is_reported_with_its_place(endings):
    line = (PROGRAMS / "endings.c").read_text().splitlines().index("\tTOBJ_SCOPE;") + 1
    with subprocess.Popen([endings, "stay"], env=MIGRATING, stdin=subprocess.PIPE,
                          stderr=subprocess.PIPE, text=True) as program:
        assert f"endings.c:{line};" in program.stderr.readline()


def test_tierctl_says_which_line_pins(server, tmp_path):
    (tmp_path / "pinner.c").write_text(PINNER)
    build("pinner.c", cwd=tmp_path)
    with subprocess.Popen([tmp_path / "a.out"], stdin=subprocess.PIPE,
                          env={"TIERD_SOCKET": server.socket, "TIEROBJ_WINDOW_MS": "50"}) as pinner:
        wait_for(lambda: (server.workload(pinner.pid) or {}).get("shim"), "it to register", 60)
        wait_for(lambda: server.json("objects", f"pid={pinner.pid}")["pinned_bytes"] == 30 * MIB,
                 "the pinned bytes", 60)
        assert server.ctl("objects", f"pid={pinner.pid}").splitlines()[-1].split()[:2] == [
            "pinner.c:7", "30"]

"""libtierobj as a user meets it: building against it, configuring it, and misusing it."""
import os
import resource
import signal
import subprocess

import pytest

from harness import BUILD, ROOT
from harness.sanitizers import RUNTIME, SANITIZE, SANITIZER_FLAGS

LIBRARY = BUILD / "lib/libtierobj.so"
FLAGS = [f"-I{BUILD}/include", f"-L{BUILD}/lib", f"-Wl,-rpath,{BUILD}/lib", "-ltierobj"]
ROUND_TRIP = """
    if (tobj_start() != 0) return 3;
    tobj_enter(); *(int *)tobj_alloc(&g, 4) = 42; tobj_leave();
    { int i; for (i = 0; i < 5; i++) tobj_collect(); }
    if (tobj_heap_of(&g) != TOBJ_HEAP_COLD) return 4;
    tobj_enter(); if (*(int *)tobj_get(&g) != 42) return 5; tobj_leave();
"""
limits_memory = pytest.mark.skipif(bool(RUNTIME), reason="a sanitizer needs unlimited mappings")


def build(directory, body, *flags, compiler="cc", libraries=FLAGS):
    source = directory / "main.c"
    source.write_text("#include <stdlib.h>\n#include <tierobj.h>\nstatic tobj_guide g;\n"
                      f"int main(void) {{ {body};\nreturn 0; }}\n")
    if SANITIZE and compiler == "clang":
        pytest.skip("clang's sanitizers do not mix with gcc's")
    subprocess.run([compiler, "-Wall", "-Wextra", "-Werror", *SANITIZER_FLAGS, *flags, source, "-o",
                    directory / "main", *libraries], check=True)
    return directory / "main"


def run(program, limit=None, **environment):
    return subprocess.run([program], env={"TIERD_SOCKET": "/nonexistent", **environment},
                          preexec_fn=limit, text=True, capture_output=True, timeout=60)


def output_of(*command, **options):
    return subprocess.run(command, text=True, capture_output=True, check=True, **options).stdout


@pytest.fixture(scope="module")
def round_trip(tmp_path_factory):
    return build(tmp_path_factory.mktemp("round_trip"), ROUND_TRIP)


@pytest.mark.parametrize("compiler, flags", [
    ("cc", ["-std=c99", "-pedantic"]), ("cc", ["-std=gnu89"]), ("clang", ["-xc++"])])
def test_the_header_suits(tmp_path, compiler, flags):
    assert run(build(tmp_path, ROUND_TRIP, *flags, compiler=compiler)).returncode == 0


def test_only_its_own_names_are_exported():
    names = [line.split()[-1] for line in output_of("nm", "-DP", "--defined-only", "-fbsd",
                                                    LIBRARY).splitlines()]
    assert "tobj_alloc@@TIEROBJ_1" in names
    assert [name for name in names if not name.startswith(("tobj_", "TIEROBJ_"))] == []


def test_an_installed_copy_is_found_by_pkg_config(tmp_path):
    output_of("make", "install-tierobj", f"PREFIX={tmp_path}",
              f"BUILD={os.path.relpath(BUILD, ROOT)}", cwd=ROOT)
    flags = output_of("pkg-config", "--cflags", "--libs", "tierobj",
                      env={**os.environ, "PKG_CONFIG_PATH": f"{tmp_path}/lib/pkgconfig"})
    program = build(tmp_path, ROUND_TRIP, "-xc++", "-include", "tierobj.hpp",
                    libraries=flags.split())
    assert run(program, LD_LIBRARY_PATH=f"{tmp_path}/lib").returncode == 0
    program = build(tmp_path, ROUND_TRIP, libraries=flags.split())
    assert run(program, LD_LIBRARY_PATH=f"{tmp_path}/lib").returncode == 0


@pytest.mark.parametrize("name, value", [
    ("TIEROBJ_WINDOW_MS", "0"), ("TIEROBJ_WINDOW_MS", "-5"), ("TIEROBJ_WINDOW_MS", "10s"),
    ("TIEROBJ_HINT", "warm"), ("TIEROBJ_PROMOTION_TARGET", "nan"),
    ("TIEROBJ_WORKING_SET_TARGET", "1%"), ("TIEROBJ_COLD_DIR", "/etc/passwd")])
def test_a_bad_setting_is_named(round_trip, name, value):
    result = run(round_trip, **{name: value})
    assert result.returncode == 3 and value in result.stderr


# Each object has a page to itself. A window of 120 s uses 10 of 990 in COLD, and 10 others.
MOSTLY_COLD = """
    static tobj_guide many[1000];
    struct tobj_stats stats = { .size = sizeof(stats) };
    if (tobj_start_with(&(struct tobj_options){ .size = sizeof(struct tobj_options), %s }))
        return 3;
    for (int i = 0; i < 1000; i++) tobj_alloc(&many[i], 4096);
    for (int window = 0; window < 5; window++) {
        tobj_enter();
        for (int i = 0; i < (window < 4 ? 10 : 20); i++) tobj_get(&many[i]);
        tobj_leave();
        tobj_collect();
    }
    tobj_get_stats(&stats);
    __builtin_printf("%%.3f %%.3f %%u", stats.promotion_rate, stats.working_set_rate,
                     stats.cold_threshold);
    (void)g"""


@pytest.mark.parametrize("field, targets, threshold", [
    ("", {}, 2), ("", {"PROMOTION": 0.01}, 2), ("", {"PROMOTION": 0.004}, 4),
    ("", {"WORKING_SET": 0.01}, 4), ("", {"WORKING_SET": 0.3}, 2),
    ("", {"PROMOTION": 0.004, "WORKING_SET": 0.3}, 4),
    ("", {"PROMOTION": 0.01, "WORKING_SET": 0.2}, 4),
    (".working_set_target = 0.2", {"WORKING_SET": 0.3}, 4)])
def test_each_target_limits_its_own_rate(tmp_path, field, targets, threshold):
    result = run(build(tmp_path, MOSTLY_COLD % field),
                 **{f"TIEROBJ_{name}_TARGET": str(value) for name, value in targets.items()})
    assert result.stdout == f"0.005 0.250 {threshold}"


@limits_memory
def test_it_works_in_a_small_address_space(round_trip):
    result = run(round_trip, lambda: resource.setrlimit(resource.RLIMIT_AS, (400 << 20,) * 2))
    assert (result.returncode, result.stderr) == (0, "")


@limits_memory
def test_running_out_of_memory_gives_null_and_passes(tmp_path):
    program = build(tmp_path, """
        static tobj_guide many[1000];
        int count = 0;
        tobj_start();
        while (count < 1000 && tobj_alloc(&many[count], 1 << 20)) count++;
        if (count < 10 || count == 1000) return 3;
        while (count) tobj_free(&many[--count]);
        tobj_collect();
        if (!tobj_alloc(&g, 10 << 20)) return 4""")
    result = run(program, lambda: resource.setrlimit(resource.RLIMIT_DATA, (100 << 20,) * 2))
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("body, complaint", [
    ("tobj_get(&g)", "main.c:4: tobj_get outside a scope"),
    ("tobj_leave()", "main.c:4: tobj_leave without tobj_enter"),
    ("tobj_guide copy = g; tobj_enter(); tobj_get(&copy)", "a copy of the guide"),
    ("tobj_enter(); tobj_delete(tobj_get(&g)); tobj_get(&g)", "object was freed"),
    ("tobj_guide copy = g; tobj_free(&g); tobj_free(&copy)", "freed twice"),
    ("tobj_enter(); tobj_delete((char *)tobj_get(&g) + 8)", "not the start of an object"),
])
def test_a_debug_build_names_misuse(tmp_path, body, complaint):
    result = run(build(tmp_path, f"tobj_start(); tobj_alloc(&g, 64); {body}", "-DTIEROBJ_DEBUG"))
    assert result.returncode == -signal.SIGABRT and complaint in result.stderr

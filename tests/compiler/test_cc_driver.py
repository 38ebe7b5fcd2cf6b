"""tierobj-cc in a compiler's place."""
import os
import subprocess

import pytest

from compiler.building import MIGRATING, PROGRAMS, TIEROBJ_CC, linking, tierobj_cc
from harness import BUILD, ROOT

SOURCE = """#include "box.h"
int main(void)
{
    static struct box box;
    box.text = strdup(GREETING);
    require_tiered(1);
    return puts(box.text) < 0;
}
"""
FLAGS = [f"-I{PROGRAMS}", '-DGREETING="hello there"']


@pytest.fixture
def project(tmp_path):
    (tmp_path / "box.h").write_text('#include "migrate.h"\n'
                                    "struct box { char *TOBJ_MANAGED text; };\n")
    (tmp_path / "main.c").write_text(SOURCE)
    (tmp_path / "out").mkdir()
    return tmp_path


def output_of(*command, **options):
    result = subprocess.run(command, text=True, capture_output=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def assert_greets(program):
    assert output_of(program, env=MIGRATING) == "hello there\n"


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_dependencies_and_debug_information_name_the_original(project, compiler):
    output_of(TIEROBJ_CC, *FLAGS, "-g", "-MMD", "-MP", "-c", "main.c", "-oout/main.o", cwd=project,
              env={**os.environ, "TIEROBJ_CC": compiler, "TMPDIR": str(project / "out")})
    assert sorted(os.listdir(project / "out")) == ["main.d", "main.o"]
    assert (project / "out/main.d").read_text().split()[:3] == ["out/main.o:", "main.c", "box.h"]
    debug = output_of("objdump", "-dl", "--dwarf=info", project / "out/main.o")
    assert "main.c:5" in debug and "rewritten.i" not in debug

    output_of(TIEROBJ_CC, f"--tobj-cc={linking()}", "out/main.o", cwd=project)
    assert_greets(project / "a.out")


def test_diagnostics_are_the_compilers_own(project):
    (project / "main.c").write_text(SOURCE.replace("return", "int unused; return"))
    arguments = [*FLAGS, f"-I{BUILD}/include", "-Wall", "-Werror", "-c", "main.c"]
    ours = tierobj_cc(*arguments, cwd=project)
    plain = subprocess.run(["cc", *arguments], cwd=project, text=True, capture_output=True)
    assert (ours.returncode, ours.stderr) == (plain.returncode, plain.stderr)
    assert "main.c:7:9" in ours.stderr and not (project / "main.o").exists()


def test_the_rewritten_source_can_be_printed(project):
    printed = output_of(TIEROBJ_CC, "--tobj-print", *FLAGS, "main.c", cwd=project)
    assert 'tobj_cc_strdup_("hello there")' in printed and "fprintf (" not in printed
    assert not (project / "a.out").exists()


def test_response_files_and_standard_input(project):
    (project / "flags").write_text(" ".join(f"'{flag}'" for flag in FLAGS) + " -I. -x c -")
    output_of(TIEROBJ_CC, f"--tobj-cc={linking()}", "@flags", "-o", "program", input=SOURCE,
              cwd=project)
    assert_greets(project / "program")


def test_make(project):
    output_of("make", "main", f"CC={TIEROBJ_CC}", f"CFLAGS=-O2 {FLAGS[0]} '{FLAGS[1]}'",
              cwd=project, env={"PATH": os.environ["PATH"], "TIEROBJ_CC": linking()})
    assert_greets(project / "main")


def test_cmake_with_an_installed_copy(project):
    output_of("make", "install-tierobj-cc", f"PREFIX={project}/prefix",
              f"BUILD={os.path.relpath(BUILD, ROOT)}", cwd=ROOT)
    (project / "CMakeLists.txt").write_text(f"""cmake_minimum_required(VERSION 3.13)
        project(box C)
        add_executable(main main.c)
        target_include_directories(main PRIVATE {PROGRAMS})
        target_compile_definitions(main PRIVATE "GREETING=\\"hello there\\"")""")
    env = {"PATH": os.environ["PATH"], "CC": f"{project}/prefix/bin/tierobj-cc",
           "TIEROBJ_CC": linking()}
    output_of("cmake", "-B", "out", cwd=project, env=env)
    output_of("cmake", "--build", "out", cwd=project, env=env)
    assert_greets(project / "out/main")


def test_annotations_never_reach_a_compiler_that_would_ignore_them(project):
    (project / "main.cpp").write_text("struct box { char *TOBJ_MANAGED text; };")
    result = tierobj_cc("--tobj-cc=clang", "-c", "main.cpp", cwd=project)
    assert result.returncode == 1 and "cannot rewrite C++" in result.stderr

    output_of(TIEROBJ_CC, *FLAGS, "-E", "main.c", "-o", "main.i", cwd=project)
    assert tierobj_cc("-c", "main.i", cwd=project).returncode == 1


@pytest.mark.parametrize("arguments, status, complaint", [
    (["--tobj-nonsense"], 2, "--tobj-nonsense"),
    (["-c", "absent.c"], 1, "absent.c"),
    (["--tobj-cc=absent-compiler", "-c", "main.c"], 1, "absent-compiler"),
    ([f"--tobj-cc={TIEROBJ_CC}", "-c", "main.c"], 1, "leads back"),
    ([*FLAGS, "-static", "main.c"], 1, "link statically"),
    (["-c", "main.c", "main.c", "-o", "main.o"], 2, "several files")])
def test_bad_usage_is_named(project, arguments, status, complaint):
    result = tierobj_cc(*arguments, cwd=project)
    assert result.returncode == status and complaint in result.stderr

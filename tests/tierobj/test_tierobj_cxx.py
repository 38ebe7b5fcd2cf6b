"""libtierobj from C++: what is safe works while objects move, and the rest does not compile."""
import re
import subprocess
from pathlib import Path

import pytest

from harness import BUILD
from harness.sanitizers import SANITIZE, SANITIZER_FLAGS
from tierobj.test_tierobj_library import FLAGS, run

PRELUDE = """#include <string>
#include <vector>
#include <tierobj.hpp>
using namespace tierobj;
struct holder { tobj_guide guide; };
struct nested { owner<int> inner; };
struct alignas(64) wide { char byte; };
extern tobj_guide g;
extern holder h;
extern owner<int> o;
"""
# What would break, its nearest safe form, and what the compiler must say.
MISUSES = [
    ("tobj_guide copy = g", "tobj_guide copy = std::move(g)", "deleted"),
    ("h.guide = g", "h.guide = std::move(g)", "deleted"),
    ("holder copy = h", "holder copy = std::move(h)", "deleted"),
    ("tobj_guide forged = { 8 }", "tobj_guide empty = { 0 }", "convert"),
    ("TOBJ_GUIDE(int) a, b; a = b", "TOBJ_GUIDE(int) a, b; a = std::move(b)", "deleted"),
    ("std::vector<tobj_guide> a, b(a)", "std::vector<tobj_guide> a, b(std::move(a))",
     "deleted|constructible"),
    ("owner<int> copy = o", "owner<int> copy = std::move(o)", "deleted"),
    ("owner<long> other = std::move(o)", "owner<int> other = std::move(o)", "conversion"),
    ("o.get()", "scope s; o.get(s)", "no matching"),
    ("o.get(scope())", "const scope s; o.get(s)", "deleted"),
    ("int &number = *o", "scope s; int &number = *o.get(s)", "no match"),
    ("scope s, copy = s", "scope s, another", "deleted"),
    ("new scope", "scope s", "deleted"),
    ("make<std::string>()", "make_array<char>(8)", "trivially copyable"),
    ("make<holder>()", "make<int>()", "trivially copyable"),
    ("make_array<nested>(2)", "make_array<int>(2)", "trivially copyable"),
    ("make<wide>()", "make<long double>()", "only 16 bytes"),
]


def check_syntax(bodies, *flags):
    source = PRELUDE + "".join(f"void f{n}() {{ {body}; }}\n" for n, body in enumerate(bodies))
    return subprocess.run(["g++", "-fsyntax-only", f"-I{BUILD}/include", *flags, "-xc++", "-"],
                          input=source, text=True, capture_output=True)


@pytest.mark.parametrize("compiler, standard", [
    ("g++", "c++11"), pytest.param("g++", "c++20", marks=pytest.mark.long),
    pytest.param("clang++", "c++11", marks=pytest.mark.long),
    pytest.param("clang++", "c++20", marks=pytest.mark.long)])
def test_owners_and_guides_work_in_containers(tmp_path, compiler, standard):
    if SANITIZE and compiler == "clang++":
        pytest.skip("clang's sanitizers do not mix with gcc's")
    subprocess.run([compiler, f"-std={standard}", "-O2", "-Wall", "-Wextra", "-Wshadow", "-Werror",
                    "-pedantic", "-DTIEROBJ_DEBUG", *SANITIZER_FLAGS, "-o", tmp_path / "containers",
                    Path(__file__).with_name("containers.cc"), *FLAGS], check=True)
    for window_ms in "1", "1000000":
        result = run(tmp_path / "containers", TIEROBJ_WINDOW_MS=window_ms)
        assert result.returncode == 0, result.stderr


def test_the_safe_forms_compile_even_without_exceptions():
    result = check_syntax([safe for _, safe, _ in MISUSES], "-fno-exceptions")
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("misuse, complaint", [(each[0], each[2]) for each in MISUSES])
def test_what_would_break_does_not_compile(misuse, complaint):
    assert re.search(f"error: .*({complaint})", check_syntax([misuse], "-std=c++11").stderr)

"""What tierobj-cc says of the code that it refuses or pins for, each with its file and line."""
import pytest

from compiler.building import tierobj_cc

PRELUDE = """#include <pthread.h>
#include <setjmp.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
struct node { char *TOBJ_MANAGED value; char *raw; } *a, *b;
char *global;
"""

# The report must be on the last line of each.
REFUSED = {
    "lender-pointer": ("TOBJ_LENDS char *g(void);\nchar *(*p)(void) = g;", "TOBJ_LENDS"),
    "function": ("void (*TOBJ_MANAGED f)(void);", "pointer to data"),
    "misplaced": ("struct s { TOBJ_MANAGED char *p; };", "follow the star"),
    "misplaced-after": ("struct s { char *p TOBJ_MANAGED; };", "before the name"),
    "gcc-extension": ("int f(void) { int g(void) { return *a->value; } return g(); }",
                      "cannot parse"),
    "parallel": ("void f(void) {\n#pragma omp parallel\n*a->value = 0; }", "OpenMP"),
}

PINNED = {
    "returned": ("char *f(void) { return strchr(a->value, 'x'); }", "returned to callers"),
    "returned-in-struct": ("struct v { char *p; };\n"
                           "struct v f(void) { struct v v = { .p = a->value }; return v; }",
                           "returned to callers"),
    "global": ("void f(void) { global = a->value; }", "outlives the scope"),
    "parameter": ("void f(char *p) { b->raw = p; }", "an object that a caller passes"),
    "integer": ("long f(void) { return (long)a->value; }", "an integer"),
    "difference": ("long f(void) { return a->value - b->value; }", "two objects"),
    "printed": ('void f(char *s) { sprintf(s, "%p", a->value); }', "printed"),
    "unknown-callee": ("void g(char *);\nvoid f(void) { g(a->value); }", "has not compiled"),
    "library": ("void f(size_t n) { getline(&a->value, &n, stdin); }", "the library"),
    "in-a-macro": ("#define ADVANCE(n) ((n)->value += 1)\nvoid f(void) { ADVANCE(a); }",
                   "arithmetic"),
    "atomic-add": ("void f(void) { __atomic_fetch_add(&a->value, 1, 0); }", "the library"),
    "setjmp": ("int f(jmp_buf j) { char *p = a->value; return setjmp(j) + *p; }", "setjmp"),
    "variable-length": ("void f(int n) { struct node v[n]; *v = *a; global = v->value; }",
                        "outlives"),
}

UNPINNED = {
    "copy": "char *f(void) { return strdup(a->value); }",
    "length": "size_t f(void) { return strchr(a->value, 0) - a->value + strlen(a->value); }",
    "alignment": "int f(void) { return (size_t)a->value % 8 + ((size_t)a->value & 3); }",
    "lender": "TOBJ_LENDS char *f(void) { return a->value; }",
    "borrower": "TOBJ_BORROWS void g(char *);\nvoid f(void) { g(a->value); }",
    "helper-of-both": "char *skip(char *p) { return p + 1; }\n"
                      "int f(void) { global = skip(global); return *skip(a->value); }",
    "real-restrict": "char *f(char *restrict *p) { return (*p)++; }",
    "register": "int f(void) { register struct node n = { 0 }; return !n.value; }",
    # From GCC 14 on, these are errors unless the program says otherwise.
    "implicit-int": '#pragma GCC diagnostic ignored "-Wimplicit-int"\n'
                    '#pragma GCC diagnostic ignored "-Wreturn-mismatch"\n'
                    "f(n) { register i = n; if (!i) return; return a->value[i]; }",
    "labels": "int f(int n) { switch (n) { case 1: int c = *a->value; return c; default: }\n"
              "return 0; }",
    "extension-elsewhere": "int f(void) { int g(void) { return 1; } return g(); }\n"
                           "int h(void) { return *a->value; }",
    "intrinsics": "#include <math.h>\n#include <complex.h>\n"
                  "#if __x86_64__\n#include <emmintrin.h>\n#endif\n"
                  "int h(void) { return *a->value; }",
}


def compile_snippet(directory, code):
    """Returns the result, and how a report on the code's last line begins."""
    (directory / "user.c").write_text(PRELUDE + code + "\n")
    return (tierobj_cc("--tobj-cc=gcc", "--tobj-explain", "-D_GNU_SOURCE", "-c", "user.c",
                       cwd=directory), f"user.c:{len((PRELUDE + code).splitlines())}: ")


@pytest.mark.parametrize("code, cause", REFUSED.values(), ids=REFUSED)
def test_refused(tmp_path, code, cause):
    result, place = compile_snippet(tmp_path, code)
    lines = result.stderr.splitlines()
    assert result.returncode == 1 and not (tmp_path / "user.o").exists()
    assert any(error.startswith(place + "error: ") and cause in error
               and remedy.startswith(place + "note: ")
               for error, remedy in zip(lines, lines[1:])), result.stderr


@pytest.mark.parametrize("code, cause", PINNED.values(), ids=PINNED)
def test_a_pin_is_explained(tmp_path, code, cause):
    result, place = compile_snippet(tmp_path, code)
    assert result.returncode == 0, result.stderr
    assert any(line.startswith(place + "pins ") and cause in line
               for line in result.stderr.splitlines()), result.stderr


@pytest.mark.parametrize("code", UNPINNED.values(), ids=UNPINNED)
def test_nothing_is_pinned(tmp_path, code):
    result, _ = compile_snippet(tmp_path, code)
    assert result.returncode == 0 and "[tierobj]" not in result.stderr, result.stderr


def test_an_object_that_stays_with_malloc_draws_a_warning(tmp_path):
    result, place = compile_snippet(tmp_path, "void f(char *p) { a->value = p; }")
    assert result.returncode == 0 and place + "warning: " in result.stderr
    assert "will not be tiered" in result.stderr

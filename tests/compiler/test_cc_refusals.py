"""What would be unsafe is refused, with its file, line, cause and remedy."""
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
RETURNED, GLOBAL, HEAP = "is returned", "stored in a global", "stored in memory that outlives"
COPIED, BYTES, MIXED = "copying a struct", "copies, moves or overwrites", "mixed up"

# The error must be on the last line of each.
UNSAFE = {
    "returned": ("char *f(void) { return a->value; }", RETURNED),
    "returned-interior": ("void *f(void) { char *p = a->value, *q = &p[2]; return q; }", RETURNED),
    "returned-by-libc": ("char *f(void) { return strchr(a->value, 'x'); }", RETURNED),
    "returned-as-integer": ("long f(void) { return (long)a->value; }", RETURNED),
    "returned-in-struct": ("struct v { char *p; };\n"
                           "struct v f(void) { struct v v = { .p = a->value }; return v; }",
                           RETURNED),
    "returned-by-helper": ("static char *g(void) { return a->value; }\n"
                           "char *f(void) { return g(); }", RETURNED),
    "returned-to-callback": ("static char *g(void); char *(*p)(void) = g;\n"
                             "static char *g(void) { return a->value; }", RETURNED),
    "returned-once-stored": ("char *f(void) { char *p = malloc(1); a->value = p; return p; }",
                             RETURNED),
    "returned-by-lender": ("TOBJ_LENDS char *g(void);\nchar *f(void) { return g(); }", RETURNED),
    "lender-pointer": ("TOBJ_LENDS char *g(void);\nchar *(*p)(void) = g;", "TOBJ_LENDS"),
    "global": ("void f(void) { global = a->value; }", GLOBAL),
    "static": ("void f(void) { static char *p; p = b ? a->value : 0; }", GLOBAL),
    "heap": ("void f(void) { b->raw = a->value + 1; }", HEAP),
    "out-parameter": ("void f(char **out) { *out = a->value; }", HEAP),
    "array-parameter": ("void f(char *out[]) { out[0] = a->value; }", HEAP),
    "atomic-store": ("char *_Atomic p;\nvoid f(void) { atomic_store(&p, a->value); }", HEAP),
    "by-helper": ("static void keep(char *p) { global = p; }\nvoid f(void) { keep(a->value); }",
                  "a function that stores it"),
    "thread": ("void f(pthread_t *t, void *g(void *)) { pthread_create(t, 0, g, a->value); }",
               "keeps it"),
    "self-pointer": ("struct s { char *at, text[8]; } *TOBJ_MANAGED g;\n"
                     "void f(void) { struct s *s = malloc(16); s->at = s->text; g = s; }", HEAP),
    "two-owners": ("void f(void) { b->value = a->value; }", "two owners"),
    "two-owners-by-variable": ("void f(void) { char *p = a->value; b->value = p; }", "two owners"),
    "two-owners-chained": ("void f(void) { a->value = b->value = malloc(1); }", "two owners"),
    "two-owners-new": ("void f(void) { char *p = malloc(1); a->value = p;\nb->value = p; }",
                       "two owners"),
    "two-owners-initialiser": ("void f(void) { struct node n = { a->value }; }", "two owners"),
    "increment": ("void f(void) { a->value++; }", "arithmetic"),
    "add-assign": ("void f(void) { (a->value) -= 2; }", "arithmetic"),
    "add": ("void f(void) { a->value = a->value + 2; }", "computed from"),
    "atomic-add": ("void f(void) { __atomic_fetch_add(&a->value, 1, 0); }", "arithmetic"),
    "struct-assignment": ("void f(void) { *a = *b; }", COPIED),
    "struct-initialiser": ("void f(void) { struct node n = *b; }", COPIED),
    "struct-return": ("struct node f(void) { return *b; }", COPIED),
    "struct-parameter": ("void f(struct node n) {}", "passed by value"),
    "memcpy": ("void f(void) { memcpy(a, b, sizeof(*a)); }", BYTES),
    "memmove-array": ("char *TOBJ_MANAGED v[4];\nvoid f(void) { memmove(v, v + 1, 8); }", BYTES),
    "realloc": ("void f(void) { a = realloc((char *)a, 64); }", BYTES),
    "realloc-by-helper": ("static void *grow(void *p) { return realloc(p, 64); }\n"
                          "void f(void) { a = grow(a); }", BYTES),
    "qsort": ("void f(int c(const void *, const void *)) { qsort(a, 2, sizeof(*a), c); }", BYTES),
    "address": ("void f(size_t n) { getline(&a->value, &n, stdin); }", MIXED),
    "address-as-void": ("void g(void *);\nvoid f(void) { g(&a->value); }", MIXED),
    "address-of-ordinary": ("void g(char *TOBJ_MANAGED *);\nvoid f(void) { g(&global); }", MIXED),
    "in-a-macro": ("#define ADVANCE(n) ((n)->value += 1)\nvoid f(void) { ADVANCE(a); }",
                   "arithmetic"),
    "in-a-macro-assembly": ('#define LOAD(p) __asm__("" : "+m"(p))\n'
                            "void f(void) { LOAD(a->value); }", "assembly"),
    "longjmp": ("void f(jmp_buf j) { char *p = a->value; if (*p) longjmp(j, 1); }", "scope open"),
    "union": ("union u { long n; char *TOBJ_MANAGED p; };", "union"),
    "packed": ("struct __attribute__((packed)) p { char c; char *TOBJ_MANAGED p; };", "aligned"),
    "nested": ("struct list { struct list *TOBJ_MANAGED next; };", "itself hold"),
    "thread-local": ("_Thread_local char *TOBJ_MANAGED t;", "thread-local"),
    "variable-length": ("void f(int n) { struct node v[n]; }", "variable-length"),
    "cleanup": ("void g(void *);\nvoid f(void) { __attribute__((cleanup(g))) struct node n; }",
                "own cleanup"),
    "literal": ("void g(struct node *);\nvoid f(void) { g(&(struct node){ 0 }); }", "literal"),
    "elided-braces": ("void f(void) { struct node v[2] = { 0, 0, malloc(1) }; }", "cannot tell"),
    "misplaced": ("struct s { TOBJ_MANAGED char *p; };", "follow the star"),
    "misplaced-after": ("struct s { char *p TOBJ_MANAGED; };", "before the name"),
    "gcc-extension": ("int f(void) { int g(void) { return *a->value; } return g(); }",
                      "cannot parse"),
}

SAFE = {
    "copy": "char *f(void) { return strdup(a->value); }",
    "copy-out": "char *f(char *out) { return strcpy(out, a->value); }",
    "length": "size_t f(void) { return strchr(a->value, 0) - a->value + strlen(a->value); }",
    "declared-copy": "__attribute__((malloc)) char *dup(char *);\n"
                     "char *f(void) { return dup(a->value); }",
    "helper-of-both": "char *skip(char *p) { return p + 1; }\n"
                      "int f(void) { global = skip(global); return *skip(a->value); }",
    "either-branch": "void f(int x) { char *p = malloc(1);\n"
                     "if (x) a->value = p; else b->value = p; }",
    "real-restrict": "char *f(char *restrict *p) { return (*p)++; }",
    "extension-elsewhere": "int f(void) { int g(void) { return 1; } return g(); }\n"
                           "int h(void) { return *a->value; }",
    "intrinsics": "#include <math.h>\n#include <complex.h>\n"
                  "#if __x86_64__\n#include <emmintrin.h>\n#endif\n"
                  "int h(void) { return *a->value; }",
}


def compile_snippet(directory, code):
    (directory / "user.c").write_text(PRELUDE + code + "\n")
    return tierobj_cc("--tobj-cc=gcc", "-D_GNU_SOURCE", "-c", "user.c", cwd=directory)


@pytest.mark.parametrize("code, cause", UNSAFE.values(), ids=UNSAFE)
def test_refused(tmp_path, code, cause):
    result = compile_snippet(tmp_path, code)
    place = f"user.c:{len((PRELUDE + code).splitlines())}: "
    lines = result.stderr.splitlines()
    assert result.returncode == 1 and not (tmp_path / "user.o").exists()
    assert any(error.startswith(place + "error: ") and cause in error
               and remedy.startswith(place + "note: ")
               for error, remedy in zip(lines, lines[1:])), result.stderr


@pytest.mark.parametrize("code", SAFE.values(), ids=SAFE)
def test_accepted(tmp_path, code):
    result = compile_snippet(tmp_path, code)
    assert result.returncode == 0 and "[tierobj]" not in result.stderr, result.stderr


@pytest.mark.parametrize("code", [
    "char *make(void);\nvoid f(void) { a->value = make(); }",
    "void f(char *p) { a->value = p; }",
    "void f(void) { char *p = 0; size_t n; getline(&p, &n, stdin); a->value = p; }"])
def test_an_object_that_stays_with_malloc_draws_a_warning(tmp_path, code):
    result = compile_snippet(tmp_path, code)
    assert result.returncode == 0 and "warning: " in result.stderr
    assert "will not be tiered" in result.stderr

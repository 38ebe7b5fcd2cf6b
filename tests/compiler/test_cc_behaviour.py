"""A rewritten program does what the plain one does, while its objects move."""
import os

import pytest

from compiler.building import PROGRAMS, assert_same_behaviour
from compiler.generator import generate

STRICT = ["-Wall", "-Wextra", "-Werror"]


@pytest.mark.parametrize("compiler, flags", [
    ("gcc", ["-O2", "-D_FORTIFY_SOURCE=2"]), ("gcc", ["-O0", "-fsanitize=undefined"]),
    ("clang", ["-O2"])])
@pytest.mark.parametrize("program", ["idioms.c", "uthash_table.c"])
def test_ordinary_programs(tmp_path, program, compiler, flags):
    assert_same_behaviour(tmp_path, [PROGRAMS / program], *STRICT, *flags, compiler=compiler)


@pytest.mark.parametrize("seed", range(int(os.environ.get("TIEROBJ_SEEDS", 6))))
def test_generated_programs(tmp_path, seed):
    (tmp_path / "generated.c").write_text(generate(seed))
    assert_same_behaviour(tmp_path, [tmp_path / "generated.c"], "-w", f"-O{seed // 2 % 3}",
                          compiler=["gcc", "clang"][seed % 2])


def test_addresses_and_objects_cross_files(tmp_path):
    files = {
        "name.h": """#include "migrate.h"
            struct user;
            struct user *user_new(const char *name);
            TOBJ_LENDS const char *user_name(struct user *user);
            char *user_take_name(struct user *user);
            void release(void *memory);""",
        "name.c": """#include "name.h"
            struct user { char *TOBJ_MANAGED name; };
            struct user *user_new(const char *name) {
                struct user *user = malloc(sizeof(*user));
                user->name = strdup(name);
                return user;
            }
            const char *user_name(struct user *user) { return user->name; }
            char *user_take_name(struct user *user) {
                char *name = user->name;
                user->name = NULL;
                return name;
            }""",
        "unannotated.c": """#include <stdlib.h>
            static void (*destructor)(void *) = free;
            void release(void *memory) { destructor(realloc(memory, 8)); }""",
        "main.c": """#include <unistd.h>
            #include "name.h"
            int main(void) {
                struct user *user = user_new("first");
                require_tiered(1);
                { const char *name = user_name(user); usleep(50000); puts(name); }
                release(user_take_name(user));
                require_tiered(0);
            }""",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert_same_behaviour(tmp_path, sorted(tmp_path.glob("*.c")), *STRICT)

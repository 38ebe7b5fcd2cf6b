"""A rewritten program does what the plain one does, while its objects move."""
import os
import subprocess

import pytest

from compiler.building import PROGRAMS, assert_same_behaviour
from compiler.generator import generate

STRICT = ["-Wall", "-Wextra", "-Werror"]
OTHER_FILE = PROGRAMS / "other_file.c"
PROGRAMS_PER_FILE = 50


@pytest.mark.parametrize("compiler, flags", [
    ("gcc", ["-O2", "-D_FORTIFY_SOURCE=2"]), ("gcc", ["-O0", "-fsanitize=undefined"]),
    ("clang", ["-O2"])])
@pytest.mark.parametrize("program", ["idioms.c", "uthash_table.c", "escapes.c", "real_code.c",
                                     "addresses_as_data.c"])
def test_ordinary_programs(tmp_path, program, compiler, flags):
    others = [] if program in ("idioms.c", "addresses_as_data.c") else [OTHER_FILE]
    assert_same_behaviour(tmp_path, [PROGRAMS / program, *others], *STRICT, *flags,
                          compiler=compiler)


def check_generated(directory, batch, level):
    seeds = range(batch * PROGRAMS_PER_FILE, (batch + 1) * PROGRAMS_PER_FILE)
    (directory / "generated.c").write_text(generate(seeds))
    assert_same_behaviour(directory, [directory / "generated.c", OTHER_FILE], "-w", level,
                          compiler=["gcc", "clang"][batch % 2])


@pytest.mark.parametrize("batch, level", enumerate(["-O2", "-O1", "-O0"]))
def test_generated_programs(tmp_path, batch, level):
    check_generated(tmp_path, batch, level)


@pytest.mark.long
@pytest.mark.parametrize("batch", range(int(os.environ.get("TIEROBJ_PROGRAMS", 500))
                                        // PROGRAMS_PER_FILE))
def test_many_generated_programs(tmp_path, batch):
    check_generated(tmp_path, batch, "-O2" if batch % 25 == 3 else "-O0")


def test_code_of_another_compiler_pins_what_it_is_given(tmp_path):
    (tmp_path / "main.c").write_text("""#include "migrate.h"
        #include "other_file.h"
        TOBJ_BORROWS size_t count_letter(const char *text, char letter);
        static char *TOBJ_MANAGED kept, *TOBJ_MANAGED borrowed;
        int main(void) {
            kept = strdup("kept"), borrowed = strdup("borrowed");
            remember(kept);
            printf("%zu\\n", count_letter(borrowed, 'r'));
            require_objects(1, 1);
            kept[0] = 'K';
            puts(remembered);
        }""")
    subprocess.run(["cc", "-c", OTHER_FILE, "-o", tmp_path / "other.o"], check=True)
    assert_same_behaviour(tmp_path, [tmp_path / "main.c", tmp_path / "other.o"], *STRICT)


def test_addresses_and_objects_cross_files(tmp_path):
    files = {
        "name.h": """#include "migrate.h"
            struct user;
            struct user *user_new(const char *name);
            TOBJ_LENDS const char *user_name(struct user *user);
            char *user_take_name(struct user *user);
            void user_rename(struct user *user, char *TOBJ_MANAGED name);
            void release(void *memory);""",
        "name.c": """#include "name.h"
            struct user { char *TOBJ_MANAGED name; };
            struct user *user_new(const char *name) {
                struct user *user = malloc(sizeof(*user));
                user->name = strdup(name);
                return user;
            }
            const char *user_name(struct user *user) { return user->name; }
            void user_rename(struct user *user, char *TOBJ_MANAGED name) {
                free(user->name);
                user->name = name;
            }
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
                user_rename(user, strdup("second"));
                require_tiered(1);
                { const char *name = user_name(user); usleep(50000); puts(name); }
                release(user_take_name(user));
                require_tiered(0);
            }""",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert_same_behaviour(tmp_path, sorted(tmp_path.glob("*.c")), *STRICT)

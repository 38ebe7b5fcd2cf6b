"""Random, well-defined programs that pass managed pointers through helpers, structs and libc.

Starting a compiler costs far more than a small program, so one source file holds many. They share
the helpers, but each has its own seed and starts from empty tables.
"""
import random
import re

PRELUDE = r"""
#include "migrate.h"
#include "other_file.h"
struct blob { unsigned count, words[]; };
typedef struct blob *TOBJ_MANAGED owned;
struct node { int id; struct blob *TOBJ_MANAGED first; struct { owned pair[2]; } in; };
static struct blob *TOBJ_MANAGED global, *TOBJ_MANAGED table[4];
static struct node fixed, *nodes[4];
static unsigned state = 1;
#define FIRST(n) ((n)->first)
static unsigned step(unsigned x) { return state = state * 31 + x + (state >> 17); }
static struct blob *make(unsigned count) {
    struct blob *b = malloc(sizeof(*b) + count * sizeof(unsigned));
    for (b->count = 0; b->count < count; b->count++) b->words[b->count] = step(count);
    return b;
}
static unsigned digest(const struct blob *b) {
    unsigned sum = 0;
    for (unsigned i = 0; b && i < b->count; i++) sum = sum * 3 + b->words[i];
    return sum;
}
static struct blob *peek(owned *place) { return *place; }
static void put(owned *place, struct blob *b) { free(*place); *place = b; }

struct line { int kind; char *TOBJ_MANAGED text; };
static struct line lines[3];
static const char *kept;
static char *new_text(void) {
    char *text = malloc(64);
    sprintf(text, "%u k%u=v%u,w %u", step(1) % 999, step(2) % 99, step(3), step(4) % 9);
    return text;
}
static void note(const char *text) { while (text && *text) step(*text++); }
static void set(struct line *line, char *text) { free(line->text); line->text = text; }
static int lend(const struct line *line, const char **text) { return !!(*text = line->text); }
static void cut(const char *text, struct slice *s) { s->start = text + 1; s->length = 2; }
static const char *either(const char *a, const char *b) { return state & 16 ? a : b; }
const char *text_of(const struct line *line) { return line->text; }
static size_t length_of(const char *text) { return strlen(text); }
static void reset(unsigned seed) {
    state = seed;
    put(&global, 0), put(&fixed.first, 0), put(&fixed.in.pair[0], 0), put(&fixed.in.pair[1], 0);
    for (int i = 0; i < 4; i++) {
        put(&table[i], 0);
        if (!nodes[i]) nodes[i] = calloc(1, sizeof(struct node));
        put(&nodes[i]->first, 0), put(&nodes[i]->in.pair[0], 0), put(&nodes[i]->in.pair[1], 0);
    }
    for (int i = 0; i < 3; i++) set(&lines[i], new_text());
}
"""

# P and Q are annotated pointers, I an index and N a small number.
STATEMENTS = [
    "free(P); P = make(N);",
    "put(&P, make(N));",
    "free(P), P = NULL;",
    "if (!P) P = calloc(1, sizeof(struct blob));",
    "if (P == NULL) step((P = make(N))->words[0]);",
    "step(digest(P));",
    "step(digest(peek(&P)));",
    "step(P ? P->count : N);",
    "step(P && Q ? (*P).count + Q[0].count : 0 != Q);",
    "step(digest(P ?: Q)); step(P == Q);",
    "step(digest(state & 8 ? P : Q));",
    "if (P && P->count) P->words[state % P->count] ^= state;",
    "{ struct blob *b = P; for (unsigned *w = b ? b->words : 0; w && w < b->words + b->count;)"
    " *w++ += N; }",
    "if (P) { P = realloc(P, sizeof(*P) + (P->count + 1) * 4); P->words[P->count++] = N; }",
    "if (&P != &Q) { free(P); P = Q; Q = NULL; }",
    "if (&P != &Q) { struct blob *t = P; P = Q; Q = t; }",
    "{ struct blob *old = P; P = make(N); step(digest(old)); free(old); }",
    "free(__atomic_exchange_n(&P, make(N), __ATOMIC_SEQ_CST));",
    "step(digest(__atomic_load_n(&P, __ATOMIC_ACQUIRE)));",
    "{ struct blob *old = NULL, *b = make(N);"
    " while (!__atomic_compare_exchange_n(&P, &old, b, 0, 5, 5)) step(1); free(old); }",
    "{ struct node *n = nodes[I]; free(n->first); free(n->in.pair[0]); free(n->in.pair[1]);"
    " free(n); n = nodes[I] = malloc(sizeof(*n)); *n = (struct node){ .in.pair[1] = make(N) }; }",
    "{ struct node own = { 1, make(N) }; step(digest(own.first)); free(own.first); }",
    "if (state % 7 == 0 && P) return P->count;",
    "if (state % 11 == 0 && digest(P) & 1) goto out;",
]
# L and M are structs that own a text. TEXT gives an address within one.
STATEMENTS += [
    "set(&L, new_text());",
    "set(&L, strdup(M.text));",
    "set(&L, counted_strdup(M.text));",
    "L.text = counted_realloc(L.text, 64 + N);",
    "set_string_at(&L, 8, \"7 a=b,c 1\");",
    "{ char *t = L.text; L.text = M.text; M.text = t; }",
    "{ struct line t = L; L = M; M = t; }",
    "{ struct line t; memcpy(&t, &L, 16); memmove(&L, &M, 16); memcpy(&M, &t, 16); }",
    "{ struct line t; copy_bytes(&t, &L, 16); clear_bytes(&L, 16); MOVE L = t; }",
    "step(count_letter(TEXT, 'v') + apply(length_of, TEXT));",
]
# An address is taken, carried in some way while objects move, and then read through.
SOURCES = ["L.text", "text_of(&L)", "string_at(&L, 8)", "label_of(&L)", "&L.text[1]",
           "strchr(TEXT, 0) - 1", "skip_spaces((char *)TEXT)", "either(TEXT, TEXT)",
           "first_set(2, NULL, TEXT)", "first_word(TEXT).start", "(state & 32 ? TEXT : TEXT)",
           "(const char *)(unsigned long)TEXT", "({ const char *inner = TEXT; inner; })"]
CARRIERS = [
    "const char *a = TEXT; USE`a`",
    "const char *a, *b; a = b = TEXT; b = 0; USE`a`",
    "kept = TEXT; USE`kept`",
    "remember(TEXT); USE`remembered`",
    "const char *a; if (lend(&L, &a)) { USE`a` }",
    "struct slice s; cut(L.text, &s); USE`s.start`",
    "struct slice s; find_value(L.text, &s); USE`s.start`",
    "struct slice s = first_word(TEXT), t; t = s; USE`t.start`",
    "struct slice *s = malloc(16); *s = (struct slice){ TEXT }; USE`s->start` free(s);",
    "struct slice s[2] = { [1] = { TEXT } }; USE`s[1].start`",
    "const char *a[2] = { 0, TEXT }, **p = a; USE`p[1]`",
    "char *end; strtol(TEXT, &end, 10); USE`end`",
    "char *a[1], *c = strchr(L.text, ','); split(L.text, a, 1); *c = ','; USE`a[0]`",
    "unsigned long a = (unsigned long)TEXT ^ 5; USE`(char *)(a ^ 5)`",
    "const char *a = TEXT, *b; memcpy(&b, &a, 8); USE`b`",
    "union { const char *a; long n; } u; u.a = TEXT; USE`(char *)u.n`",
    "struct line t = L; USE`t.text`",
    "const char *a = 0; for (int i = 0; i < 2; i++) { if (a) { USE`a` } a = TEXT; MOVE }",
    "const char *a = TEXT; switch (state & 1) { case 0: a = TEXT; default: USE`a` }",
    "const char *a = TEXT; if (state & 2) goto LABEL; a = TEXT; LABEL: ; USE`a`",
]
# The write shows an address that has gone stale, even if its old bytes are still there.
USE = "MOVE for (int j = 0; j < 3; j++) strchr(lines[j].text, 0)[-1] ^= 1; note({});"
BLOCKS = [
    "if (digest(P) & 2) { BODY } else { BODY }",
    "for (int i = 0; i < 2; i++) { BODY if (P && state & 4) break; BODY }",
    "switch (P ? P->count % 3 : 3) { case 0: ; BODY case 1: ; BODY break; default: ; BODY }",
    "do { const struct blob *seen = P; if (digest(seen) & 1) continue; BODY } while (0);",
    "step(({ BODY digest(P); }));",
]
PLACES = ["global", "table[I]", "*(table + I)", "fixed.first", "fixed.in.pair[I % 2]",
          "nodes[I]->first", "FIRST(nodes[I])", "(*nodes[I]).in.pair[1]", "*slot"]


def generate_program(seed, functions=3):
    chance = random.Random(seed)

    def text(depth):
        source = chance.choice(SOURCES if depth < 2 else SOURCES[:5])
        return re.sub("TEXT", lambda _: text(depth + 1), source)

    def fill(template, depth):
        places = {name: chance.choice(PLACES).replace("[I", f"[{chance.randrange(4)}")
                  .replace("+ I", f"+ {chance.randrange(4)}") for name in "PQ"}
        words = {name: f"({place})" if place[0] == "*" else place for name, place in places.items()}
        words.update(I=str(chance.randrange(4)), N=str(chance.randrange(1, 200)),
                     MOVE="migrate_if_unscoped();", LABEL=f"label{chance.getrandbits(32)}",
                     **{name: f"lines[{chance.randrange(3)}]" for name in "LM"})
        template = re.sub("USE`(.*?)`", lambda use: USE.format(use[1]), template)
        template = re.sub("TEXT", lambda _: text(0), template)
        return re.sub(r"\b([PQINLM]|BODY|MOVE|LABEL)\b",
                      lambda word: words.get(word[0]) or body(depth + 1), template)

    def statement(depth):
        kind = chance.random()
        if kind < 0.3:
            return "{ " + chance.choice(CARRIERS) + " }"
        return chance.choice(BLOCKS if depth < 1 and kind < 0.4 else STATEMENTS)

    def body(depth):
        return "\n".join(fill(statement(depth), depth)
                         for _ in range(chance.randint(1, 4 - 2 * depth)))

    names = [f"f{seed}_{i}" for i in range(functions)]
    return "".join(f"unsigned {name}(owned *slot) {{\n{body(0)}\nout: return 0;\n}}\n"
                   for name in names), names


def generate(seeds):
    """A source file that runs the program of each seed, and prints a line for each."""
    programs = [generate_program(seed) for seed in seeds]
    rows = ", ".join(f"{{ {seed}, {{ {', '.join(names)} }} }}"
                     for seed, (_, names) in zip(seeds, programs))
    return PRELUDE + "".join(source for source, _ in programs) + f"""
static const struct {{ unsigned seed, (*functions[3])(owned *); }} programs[] = {{ {rows} }};
int main(void) {{
    for (int i = 0; i < {len(programs)}; i++) {{
        reset(programs[i].seed);
        for (int round = 0; round < 9; round++) {{
            step(programs[i].functions[round % 3](&table[round % 4]));
            if (round % 3 == 2) migrate();
        }}
        printf("seed %u: %u\\n", programs[i].seed, state);
    }}
    reset(0);
    require_tiered(3);
    require_moves({len(programs)});
}}
"""

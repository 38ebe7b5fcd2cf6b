"""Random, well-defined programs that own objects through annotated pointers."""
import random
import re

PRELUDE = r"""
#include "migrate.h"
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
BLOCKS = [
    "if (digest(P) & 2) { BODY } else { BODY }",
    "for (int i = 0; i < 2; i++) { BODY if (P && state & 4) break; BODY }",
    "switch (P ? P->count % 3 : 3) { case 0: ; BODY case 1: ; BODY break; default: ; BODY }",
    "do { const struct blob *seen = P; if (digest(seen) & 1) continue; BODY } while (0);",
    "step(({ BODY digest(P); }));",
]
PLACES = ["global", "table[I]", "*(table + I)", "fixed.first", "fixed.in.pair[I % 2]",
          "nodes[I]->first", "FIRST(nodes[I])", "(*nodes[I]).in.pair[1]", "*slot"]


def generate(seed, functions=24):
    chance = random.Random(seed)

    def fill(template, depth):
        places = {name: chance.choice(PLACES).replace("[I", f"[{chance.randrange(4)}")
                  .replace("+ I", f"+ {chance.randrange(4)}") for name in "PQ"}
        words = {name: f"({place})" if place[0] == "*" else place for name, place in places.items()}
        words.update(I=str(chance.randrange(4)), N=str(chance.randrange(1, 200)))
        return re.sub(r"\b([PQIN]|BODY)\b", lambda word: words.get(word[0]) or body(depth + 1),
                      template)

    def body(depth):
        return "\n".join(
            fill(chance.choice(BLOCKS if depth < 2 and chance.random() < 0.2 else STATEMENTS),
                 depth)
            for _ in range(chance.randint(1, 6 - 2 * depth)))

    definitions = "".join(f"unsigned f{i}(owned *slot) {{\n{body(0)}\nout: return 0;\n}}\n"
                          for i in range(functions))
    return PRELUDE + definitions + f"""
int main(void) {{
    unsigned (*const all[])(owned *) = {{ {", ".join(f"f{i}" for i in range(functions))} }};
    for (int i = 0; i < 4; i++) nodes[i] = calloc(1, sizeof(struct node));
    for (int round = 0; round < 20000; round++) {{
        step(all[(round + state / 16) % {functions}](&table[round % 4]));
        if (round % 400 == 0) {{ printf("%u\\n", state); migrate(); }}
    }}
    unsigned long count = !!global + !!fixed.first + !!fixed.in.pair[0] + !!fixed.in.pair[1];
    for (int i = 0; i < 4; i++)
        count += !!table[i] + !!nodes[i]->first + !!nodes[i]->in.pair[0] + !!nodes[i]->in.pair[1];
    require_tiered(count);
    require_moves(100);
}}
"""

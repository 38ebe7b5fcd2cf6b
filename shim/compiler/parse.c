/*
 * parse.c - has libclang parse what the user's own compiler preprocessed.
 *
 * libclang sees a copy with the same offsets, in which the annotation is the only `restrict`. As a
 * qualifier it is part of the type, so it follows typedefs, arrays, typeof and pointers to guides.
 */
#include <ctype.h>

#include "shim/compiler/tree.h"

#define FILE_NAME "preprocessed.c"
/* Mending one label (end_labels) can reveal another. Each attempt parses the whole file again. */
#define MAX_ATTEMPTS 4

static void overwrite(char *copy, const struct token *token, const char *replacement)
{
	memset(copy + token->offset, ' ', token->length);
	memcpy(copy + token->offset, replacement, strnlen(replacement, token->length));
}

/* With _Atomic gone, clang's built-ins for it must become those for plain types. */
static void overwrite_c11_atomic(char *copy, const struct text *text, const struct token *token)
{
	static const char prefix[] = "__c11_atomic_";
	const char *name = text->bytes + token->offset;
	char plain[64];

	if (strncmp(name, prefix, strlen(prefix)) != 0)
		return;
	snprintf(plain, sizeof(plain), "__atomic_%.*s%s", (int)(token->length - strlen(prefix)),
		 name + strlen(prefix),
		 token_is(text, token, "__c11_atomic_load __c11_atomic_store __c11_atomic_exchange")
			 ? "_n"
			 : "");
	overwrite(copy, token, plain);
}

static char *copy_for_libclang(struct unit *unit)
{
	const struct text *text = &unit->text;
	char *copy = xmemdup(text->bytes, text->size + 1);

	vec_each(token, &text->tokens) {
		if (token_is(text, token, "restrict __restrict __restrict__")) {
			overwrite(copy, token, "");
		} else if (token_is(text, token, MANAGED_MARKER)) {
			overwrite(copy, token, "__restrict");
			unit->annotated = true;
		} else if (token_is(text, token, LENDS_MARKER)) {
			overwrite(copy, token, "__attribute__((annotate(\"lends\")))");
			unit->annotated = true;
		} else if (token_is(text, token, BORROWS_MARKER)) {
			overwrite(copy, token, "__attribute__((annotate(\"borrows\")))");
		} else if (token_is(text, token, "_Atomic")) {
			/* gcc's <stdatomic.h> does to these types what clang does not allow. */
			overwrite(copy, token, token_is(text, token + 1, "(") ? "typeof" : "");
		} else if (token_is(text, token, "__malloc__") && token_is(text, token + 1, "(")) {
			/* Only gcc lets this attribute name a deallocator. */
			for (struct token *end = token_closing(text, token + 1); end > token;
			     end--) {
				overwrite(copy, end, "");
				end->parsed = true;
			}
		} else {
			overwrite_c11_atomic(copy, text, token);
		}
	}
	return copy;
}

static size_t offset_of(CXSourceLocation location)
{
	unsigned offset;

	clang_getFileLocation(location, NULL, NULL, NULL, &offset);
	return offset;
}

/* The token that holds the offset, which lies inside one where we overwrote it. */
static struct token *token_around(const struct text *text, size_t offset)
{
	struct token *after = token_at(text, offset + 1);

	return after > text->tokens.items ? after - 1 : after;
}

static struct node *make_node(struct unit *unit, CXCursor cursor, struct node *parent)
{
	CXSourceRange extent = clang_getCursorExtent(cursor);
	struct node *node = xnew(struct node);

	node->cursor = cursor;
	node->kind = cursor.kind;
	node->type = clang_getCanonicalType(clang_getCursorType(cursor));
	node->first = token_around(&unit->text, offset_of(clang_getRangeStart(extent)));
	node->last = token_around(&unit->text,
				  subtract_or_zero(offset_of(clang_getRangeEnd(extent)), 1));
	node->name = token_around(&unit->text, offset_of(clang_getCursorLocation(cursor)));
	node->parent = parent;
	return node;
}

/* libclang gives an atomic's operands out of order, and that of a ?: b more than once. */
static bool add_child(struct node *parent, struct node *node)
{
	size_t index = parent->children.count;

	if (parent->kind == CXCursor_UnexposedExpr) {
		while (index && child_at(parent, index - 1)->first > node->first)
			index--;
		if (index && child_at(parent, index - 1)->first == node->first)
			return false;
	}
	vec_insert(&parent->children, index, node);
	for (; index < parent->children.count; index++)
		child_at(parent, index)->position = index;
	return true;
}

struct builder {
	struct unit *unit;
	struct node *parent;
};

static enum CXChildVisitResult build(CXCursor cursor, unused_parameter CXCursor parent, void *data)
{
	struct builder *builder = data;
	struct node *node = make_node(builder->unit, cursor, builder->parent);
	bool declares = clang_isDeclaration(node->kind);

	/* A struct that is defined in a declaration comes again as that declaration's child. */
	if ((declares && node->name->declaration && node->name->declaration->kind == node->kind &&
	     node->kind != CXCursor_ParmDecl) ||
	    !add_child(builder->parent, node)) {
		free(node);
		return CXChildVisit_Continue;
	}
	if (declares && node->kind != CXCursor_FieldDecl)
		node->name->declaration = node;
	if (declares)
		node->name->parsed |= !clang_isInvalidDeclaration(cursor);
	else if (node->kind != CXCursor_UnexposedExpr && !clang_isStatement(node->kind))
		node->name->parsed = true;
	clang_visitChildren(cursor, build, &(struct builder){ builder->unit, node });
	return CXChildVisit_Continue;
}

static void collect_errors(struct unit *unit, CXTranslationUnit parsed)
{
	unit->parse_errors.count = 0;
	for (unsigned i = 0; i < clang_getNumDiagnostics(parsed); i++) {
		CXDiagnostic diagnostic = clang_getDiagnostic(parsed, i);
		CXString message = clang_getDiagnosticSpelling(diagnostic);
		size_t offset = offset_of(clang_getDiagnosticLocation(diagnostic));

		if (clang_getDiagnosticSeverity(diagnostic) >= CXDiagnostic_Error)
			vec_push(&unit->parse_errors,
				 (struct parse_error){ token_around(&unit->text, offset),
						       xstrdup(clang_getCString(message)) });
		clang_disposeString(message);
		clang_disposeDiagnostic(diagnostic);
	}
}

/*
 * gcc lets a declaration or a closing brace follow a label, which libclang 14 does not. Puts a
 * semicolon in the space after each label that drew an error, and returns whether there was any.
 */
static bool end_labels(const struct unit *unit, char *copy)
{
	bool changed = false;

	vec_each(error, &unit->parse_errors) {
		const struct token *colon = error->token;

		if (colon > unit->text.tokens.items && !token_is(&unit->text, colon, ":"))
			colon--;
		if (!token_is(&unit->text, colon, ":"))
			continue;

		char *space = copy + colon->offset + 1;

		if (isspace((unsigned char)space[0]) && space[1] != '#') {
			*space = ';';
			changed = true;
		}
	}
	return changed;
}

bool unit_parse(struct unit *unit, bool for_gcc, const char *const *flags, size_t nr_flags)
{
	static const char *const always[] = { "-xc",
					      "-undef",
					      "-nostdinc",
					      "-Wno-everything",
					      "-ferror-limit=0",
					      "-fno-spell-checking",
					      "-fbracket-depth=2048" };
	static const char *const gcc_types[] = {
		"-D_Float16=float",   "-D_Float32=float",	 "-D_Float64=double",
		"-D_Float32x=double", "-D_Float64x=long double", "-D_Float128=long double"
	};
	autovec VEC(const char *) arguments = { 0 };
	char *copy = copy_for_libclang(unit);
	struct CXUnsavedFile file = { FILE_NAME, copy, unit->text.size };

	for (size_t i = 0; i < ARRAY_SIZE(always); i++)
		vec_push(&arguments, always[i]);
	for (size_t i = 0; for_gcc && i < ARRAY_SIZE(gcc_types); i++)
		vec_push(&arguments, gcc_types[i]);
	for (size_t i = 0; i < nr_flags; i++)
		vec_push(&arguments, flags[i]);

	CXTranslationUnit parsed = NULL;

	for (int attempt = 0; attempt < MAX_ATTEMPTS && (!attempt || end_labels(unit, copy));
	     attempt++) {
		if (parsed)
			clang_disposeTranslationUnit(parsed);
		parsed = clang_parseTranslationUnit(clang_createIndex(0, 0), FILE_NAME,
						    arguments.items, arguments.count, &file, 1,
						    CXTranslationUnit_KeepGoing);
		if (!parsed)
			return false;
		collect_errors(unit, parsed);
	}
	unit->root = (struct node){ .kind = CXCursor_TranslationUnit };
	clang_visitChildren(clang_getTranslationUnitCursor(parsed), build,
			    &(struct builder){ unit, &unit->root });
	return true;
}

#include "shim/compiler/tokens.h"

#include <ctype.h>

struct scanner {
	const char *at, *library_path;
	const char *file;
	unsigned line;
	bool in_library;
};

static bool is_word_character(char c)
{
	return isalnum((unsigned char)c) || c == '_' || c == '$' || (c & 0x80);
}

static const char *end_of_quoted(const char *at)
{
	char quote = *at++;

	while (*at && *at != quote && *at != '\n')
		at += at[0] == '\\' && at[1] ? 2 : 1;
	return at + (*at == quote);
}

static const char *end_of_token(const char *at)
{
	static const char *const operators[] = { "<<=", ">>=", "...", "->", "++", "--", "<<", ">>",
						 "<=",	">=",  "==",  "!=", "&&", "||", "+=", "-=",
						 "*=",	"/=",  "%=",  "&=", "|=", "^=" };

	if (*at == '"' || *at == '\'')
		return end_of_quoted(at);
	if (isdigit((unsigned char)at[*at == '.'])) {
		while (is_word_character(*at) || *at == '.' ||
		       ((*at == '+' || *at == '-') && strchr("eEpP", at[-1])))
			at++;
		return at;
	}
	if (is_word_character(*at)) {
		while (is_word_character(*at))
			at++;
		return at;
	}
	for (size_t i = 0; i < ARRAY_SIZE(operators); i++)
		if (*at == *operators[i] && strncmp(at, operators[i], strlen(operators[i])) == 0)
			return at + strlen(operators[i]);
	return at + 1;
}

/* A line marker reads: # LINE "FILE" FLAGS, where flag 3 means a system header. */
static void read_directive(struct scanner *scanner)
{
	const char *end = strchrnul(scanner->at, '\n');
	char *name;
	unsigned long line = strtoul(scanner->at + 1, &name, 10);

	if (name < end && name > scanner->at + 1 && strncmp(name, " \"", 2) == 0) {
		const char *flags = end_of_quoted(name + 1);

		scanner->file = xasprintf("%.*s", (int)(flags - name - 3), name + 2);
		scanner->line = line - 1;
		scanner->in_library = memchr(flags, '3', end - flags) ||
				      strncmp(scanner->file, scanner->library_path,
					      strlen(scanner->library_path)) == 0;
	}
	scanner->at = end;
}

void text_scan(struct text *text, char *bytes, size_t size, const char *library_path)
{
	struct scanner scanner = { bytes, library_path, "", 1, false };

	*text = (struct text){ .bytes = bytes, .size = size };
	while (scanner.at < bytes + size) {
		const char *at = scanner.at;

		if (*at == '#') {
			read_directive(&scanner);
		} else if (isspace((unsigned char)*at)) {
			scanner.line += *scanner.at++ == '\n';
		} else {
			scanner.at = end_of_token(at);
			vec_push(&text->tokens,
				 (struct token){ at - bytes, scanner.at - at, scanner.file,
						 scanner.line, .in_library = scanner.in_library });
		}
	}
	for (int i = 0; i < 2; i++)
		vec_push(&text->tokens,
			 (struct token){ size, 0, scanner.file, .line = scanner.line });
}

struct token *token_at(const struct text *text, size_t offset)
{
	size_t position = vec_position(token, &text->tokens, token->offset < offset);

	return &text->tokens.items[MIN(position, text->tokens.count - 2)];
}

bool token_is(const struct text *text, const struct token *token, const char *words)
{
	for (const char *word = words, *end; *word; word = end + (*end == ' ')) {
		end = strchrnul(word, ' ');
		if ((size_t)(end - word) == token->length &&
		    memcmp(word, text->bytes + token->offset, token->length) == 0)
			return true;
	}
	return false;
}

bool tokens_equal(const struct text *text, const struct token *a, const struct token *b)
{
	return a->length == b->length &&
	       memcmp(text->bytes + a->offset, text->bytes + b->offset, a->length) == 0;
}

bool token_is_name(const struct text *text, const struct token *token)
{
	char first = text->bytes[token->offset];

	return is_word_character(first) && !isdigit((unsigned char)first) &&
	       !token_is(text, token,
			 "if else for while do return struct const static int char void sizeof");
}

bool token_follows_pragma(const struct text *text, const struct token *token, const char *pragma)
{
	size_t start = token[-1].offset + token[-1].length;

	return memmem(text->bytes + start, token->offset - start, pragma, strlen(pragma));
}

struct token *token_closing(const struct text *text, struct token *token)
{
	for (int depth = 0; token->length; token++) {
		depth += token_is(text, token, "( [ {") - token_is(text, token, ") ] }");
		if (depth == 0)
			break;
	}
	return token;
}

static bool is_marker(const struct text *text, const struct token *token)
{
	return token_is(text, token, MANAGED_MARKER " " LENDS_MARKER " " BORROWS_MARKER);
}

char *text_between(const struct text *text, const struct token *first, const struct token *last)
{
	char *result;
	size_t size;
	FILE *out = open_memstream(&result, &size);

	for (const struct token *token = first; token <= last; token++) {
		if (token > first && token->offset > token[-1].offset + token[-1].length)
			fputc(' ', out);
		if (!is_marker(text, token))
			fwrite(text->bytes + token->offset, 1, token->length, out);
	}
	fclose(out);
	return result;
}

static void join(char **slot, const char *left, const char *right)
{
	char *joined = xasprintf("%s%s", left ? left : "", right ? right : "");

	free(*slot);
	*slot = joined;
}

void text_wrap(struct text *text, struct token *first, struct token *last, const char *before,
	       const char *after)
{
	join(&first->before, first->before, before);
	join(&last->after, after, last->after);
	text->edited = true;
}

void text_replace(struct text *text, struct token *token, const char *replacement)
{
	join(&token->replacement, replacement, NULL);
	text->edited = true;
}

static void write_token(const struct text *text, const struct token *token, FILE *out)
{
	/* As in return*p, where what we put before the star may begin with a letter. */
	if (token->before && token->offset && is_word_character(text->bytes[token->offset - 1]))
		fputc(' ', out);
	if (token->before)
		fputs(token->before, out);
	if (token->replacement)
		fputs(token->replacement, out);
	else if (!is_marker(text, token))
		fwrite(text->bytes + token->offset, 1, token->length, out);
	if (token->after)
		fputs(token->after, out);
}

void text_write(const struct text *text, FILE *out)
{
	size_t written = 0;

	vec_each(token, &text->tokens) {
		fwrite(text->bytes + written, 1, token->offset - written, out);
		write_token(text, token, out);
		written = token->offset + token->length;
	}
}

void text_print(const struct text *text, FILE *out)
{
	const struct token *previous = NULL;

	vec_each(token, &text->tokens) {
		if (token->in_library || !token->length)
			continue;

		const char *start = text->bytes + token->offset, *space = start;

		while (space > text->bytes && (space[-1] == ' ' || space[-1] == '\t'))
			space--;
		if (!previous || strcmp(previous->file, token->file) != 0)
			fprintf(out, "%s/* %s */\n", previous ? "\n\n" : "", token->file);
		else if (token->line != previous->line)
			fputs(token->line > previous->line + 1 ? "\n\n" : "\n", out);
		fwrite(space, 1, start - space, out);
		write_token(text, token, out);
		previous = token;
	}
	fputc('\n', out);
}

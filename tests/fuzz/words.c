/* One word of a command line: a selector, a size, a class's setting or a policy. */
#include <math.h>

#include "common/qos.h"
#include "common/units.h"
#include "policies/policy.h"
#include "tests/fuzz/fuzz.h"

static void try_selector(const char *word)
{
	struct selector selector, again;
	struct error error;

	if (!selector_parse(&selector, word, &error)) {
		check_message(error.text);
		return;
	}
	/* The database keeps the value, and reads it in this way. */
	assert(selector_set(&again, selector.kind, selector.value, &error));
	assert(selectors_equal(&selector, &again));
	check_message(selector_name(&selector).text);
}

static void try_quantities(const char *word)
{
	uint64_t bytes;
	double number;

	if (parse_size(word, &bytes))
		check_message(format_size(bytes).text);
	if (parse_duration(word, &number))
		assert(isfinite(number) && number >= 0 && *format_duration(number).text);
	if (parse_percent(word, &number))
		assert(isfinite(number) && number >= 0 && *format_percent(number).text);
}

static void try_setting(const char *word)
{
	struct qos_class class = { 0 };
	struct error error;
	char key[NAME_SIZE];
	const char *value = split_word(word, key, &error);

	if (!value || !class_set(&class, key, value, &error) || !class_check(&class, &error))
		check_message(error.text);
	else if (*class.limits.policy)
		policy_check(class.limits.policy, error.text, sizeof(error.text));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	autofree char *word = as_text(data, size);

	try_selector(word);
	try_quantities(word);
	try_setting(word);
	return 0;
}

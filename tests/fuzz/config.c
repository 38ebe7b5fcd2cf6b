/* The configuration file, with its encodings. */
#include "server/config/config.h"

#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct config config;
	struct error error;

	if (!config_parse(&config, "file", data, size, (struct class_lookup){ 0 }, &error)) {
		check_message(error.text);
		assert(text_after(error.text, "file:"));
		return 0;
	}
	assert(config.interval_s > 0 && config.overhead > 0 && config.migration_rate);
	vec_each(class, &config.classes)
		assert(class_check(class, &error));
	config_free(&config);
	return 0;
}

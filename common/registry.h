/*
 * registry.h - lists that the linker assembles, so that a policy, source, method or command is one
 * file that nothing else has to mention.
 *
 * REGISTER() puts a pointer into the ELF section named after the list, and the linker defines
 * __start_ and __stop_ symbols around that section. The entries' order is unspecified.
 */
#pragma once

#define REGISTRY(list, type) extern const type *const __start_##list[], *const __stop_##list[]

#define REGISTER(list, entry) \
	static const void *const registered_##entry __attribute__((section(#list), used)) = &(entry)

/* Within the loop, *cursor points to an entry. */
#define registry_each(cursor, list) \
	for (__auto_type(cursor) = &__start_##list[0]; (cursor) < __stop_##list; (cursor)++)

/*
 * tierobj/rewritten.h - what the code that tierobj-cc writes calls. Not for programs to use.
 *
 * Each call behaves as the C operation that it stands for. In particular a store does not free
 * the previous object, and the allocators make loose objects.
 */
#ifndef TIEROBJ_REWRITTEN_H
#define TIEROBJ_REWRITTEN_H

#include "access.h"

/* The first of these starts the collector, unless the program has ever started or stopped it. */
TOBJ_API void *tobj_cc_malloc_(unsigned long size) __attribute__((__malloc__));
TOBJ_API void *tobj_cc_calloc_(unsigned long count, unsigned long size) __attribute__((__malloc__));
TOBJ_API char *tobj_cc_strdup_(const char *text) __attribute__((__malloc__));
TOBJ_API char *tobj_cc_strndup_(const char *text, unsigned long limit) __attribute__((__malloc__));
TOBJ_API void *tobj_cc_realloc_(void *memory, unsigned long size);
TOBJ_API void *tobj_cc_reallocarray_(void *memory, unsigned long count, unsigned long size);
TOBJ_API int tobj_cc_asprintf_(char **text, const char *format, ...);
TOBJ_API int tobj_cc_vasprintf_(char **text, const char *format, __builtin_va_list arguments);
/* Turn a block from malloc(), to which nothing else points, into an object. */
TOBJ_API void *tobj_cc_rehome_(const void *memory);

/* These take our objects and malloc()'s blocks alike, and leave each with its allocator. */
TOBJ_API void *tobj_cc_realloc_any_(void *memory, unsigned long size);
TOBJ_API void *tobj_cc_reallocarray_any_(void *memory, unsigned long count, unsigned long size);
TOBJ_API unsigned long tobj_cc_usable_size_(void *memory);
TOBJ_API void tobj_cc_free_(void *memory);

/* For memory that may hold guides. */
TOBJ_API void tobj_cc_forget_(const volatile void *memory, unsigned long size);
TOBJ_API void tobj_cc_free_holder_(void *memory);
TOBJ_API void *tobj_cc_memset_(void *memory, int byte, unsigned long size);
TOBJ_API int tobj_cc_munmap_(void *memory, unsigned long size);

TOBJ_API void *tobj_cc_exchange_(volatile void *guide, const volatile void *object);
TOBJ_API int tobj_cc_cas_(volatile void *guide, void *expected, const volatile void *object);
TOBJ_API void tobj_cc_transfer_(volatile void *to, volatile void *from);
/* Make a guide of a pointer that an initialiser has just written. */
TOBJ_API void tobj_cc_claim_(const volatile void *holder, unsigned long offset);

typedef void *__attribute__((may_alias)) tobj_cc_pointer_;

static __inline__ void *tobj_cc_get_(const volatile void *guide)
{
	return tobj_get((tobj_guide *)guide);
}

static __inline__ void *tobj_cc_test_(const volatile void *guide)
{
	return (void *)(long)!tobj_is_empty((const tobj_guide *)guide);
}

static __inline__ void *tobj_cc_store_(volatile void *guide, const volatile void *object)
{
	tobj_cc_exchange_(guide, object);
	return (void *)object;
}

/* The __atomic built-ins that take their operands by address. */

static __inline__ void tobj_cc_get_at_(const volatile void *guide, void *result)
{
	*(tobj_cc_pointer_ *)result = tobj_cc_get_(guide);
}

static __inline__ void tobj_cc_store_at_(volatile void *guide, const void *object)
{
	tobj_cc_exchange_(guide, *(const tobj_cc_pointer_ *)object);
}

static __inline__ void tobj_cc_exchange_at_(volatile void *guide, const void *object, void *result)
{
	*(tobj_cc_pointer_ *)result = tobj_cc_exchange_(guide, *(const tobj_cc_pointer_ *)object);
}

static __inline__ int tobj_cc_cas_at_(volatile void *guide, void *expected, const void *object)
{
	return tobj_cc_cas_(guide, expected, *(const tobj_cc_pointer_ *)object);
}

/* The __sync built-ins. */

static __inline__ int tobj_cc_cas_bool_(volatile void *guide, const volatile void *expected,
					const volatile void *object)
{
	return tobj_cc_cas_(guide, &expected, object);
}

static __inline__ void *tobj_cc_cas_value_(volatile void *guide, const volatile void *expected,
					   const volatile void *object)
{
	tobj_cc_cas_(guide, &expected, object);
	return (void *)expected;
}

#endif

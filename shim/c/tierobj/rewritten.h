/*
 * tierobj/rewritten.h - what the code that tierobj-cc writes calls. Not for programs to use.
 *
 * These are the barriers that keep the invariant in shim/compiler/flow.h: the address of an object
 * that can move is only in its guide, or in a local variable of a thread with an open scope.
 *  - A store barrier (keep, return, pass) pins an object before its address goes anywhere else.
 *  - A load barrier (plain, bytes, expose) pins it before other code reads its guide's word.
 * They are in every file, so the frequent ones rule out ordinary memory inline, without a call.
 *
 * Each call behaves as the C operation that it stands for. In particular a store does not free
 * the previous object, and the allocators make loose objects. A site is the "file:line" at which
 * an object is pinned. A layout has a letter for each word of a type, or none if it is packed.
 */
#ifndef TIEROBJ_REWRITTEN_H
#define TIEROBJ_REWRITTEN_H

#include "access.h"

#define TOBJ_INLINE_ static __inline__ __attribute__((__always_inline__, __unused__))
#define TOBJ_COLD_ TOBJ_API __attribute__((__cold__))
#define TOBJ_FRESH_ TOBJ_API __attribute__((__malloc__))
#define TOBJ_RARELY_(condition) __builtin_expect(!!(condition), 0)

#define TOBJ_LAYOUT_GUIDE_ 'g'
#define TOBJ_LAYOUT_POINTER_ 'p'
#define TOBJ_LAYOUT_DATA_ '.'

typedef void *__attribute__((__may_alias__)) tobj_cc_pointer_;
typedef unsigned long __attribute__((__may_alias__, __aligned__(1))) tobj_cc_word_;

/* Where objects lie. guide_size is 0 once an integer that looks like a guide has been stored. */
TOBJ_API extern struct tobj_cc_space_ {
	unsigned long start, size, guide_size;
} tobj_cc_space_;

/*
 * Allocators. The first call starts the collector, unless the program has ever started or stopped
 * it. Those with `any` make an object only for a caller that has requested one.
 */

TOBJ_FRESH_ void *tobj_cc_malloc_(unsigned long size);
TOBJ_FRESH_ void *tobj_cc_malloc_any_(unsigned long size);
TOBJ_FRESH_ void *tobj_cc_calloc_(unsigned long count, unsigned long size);
TOBJ_FRESH_ void *tobj_cc_calloc_any_(unsigned long count, unsigned long size);
TOBJ_FRESH_ char *tobj_cc_strdup_(const char *text);
TOBJ_FRESH_ char *tobj_cc_strdup_any_(const char *text);
TOBJ_FRESH_ char *tobj_cc_strndup_(const char *text, unsigned long limit);
TOBJ_FRESH_ char *tobj_cc_strndup_any_(const char *text, unsigned long limit);
TOBJ_API int tobj_cc_asprintf_(char **text, const char *format, ...);
TOBJ_API int tobj_cc_asprintf_any_(char **text, const char *format, ...);
TOBJ_API int tobj_cc_vasprintf_(char **text, const char *format, __builtin_va_list arguments);
TOBJ_API int tobj_cc_vasprintf_any_(char **text, const char *format, __builtin_va_list arguments);
TOBJ_API int tobj_cc_asprintf_guide_(volatile void *guide, const char *format, ...);
TOBJ_API int tobj_cc_vasprintf_guide_(volatile void *guide, const char *format,
				      __builtin_va_list arguments);
/* Turn a block from malloc(), to which nothing else points, into an object. */
TOBJ_API void *tobj_cc_rehome_(const void *memory);

/* These take our objects and malloc()'s blocks alike. */
TOBJ_API void *tobj_cc_realloc_(void *memory, unsigned long size);
TOBJ_API void *tobj_cc_realloc_any_(void *memory, unsigned long size);
TOBJ_API void *tobj_cc_reallocarray_(void *memory, unsigned long count, unsigned long size);
TOBJ_API void *tobj_cc_reallocarray_any_(void *memory, unsigned long count, unsigned long size);
TOBJ_API unsigned long tobj_cc_usable_size_(void *memory);
TOBJ_API void tobj_cc_free_(void *memory);
TOBJ_API long tobj_cc_getline_(char **line, unsigned long *size, void *file);
TOBJ_API long tobj_cc_getdelim_(char **line, unsigned long *size, int delimiter, void *file);

/* A function's one scope, which it opens where it needs it and closes where it can. */

TOBJ_INLINE_ void tobj_cc_open_(int *scope, const char *place)
{
	if (!*scope)
		tobj_enter_at_(place);
	*scope = 1;
}

TOBJ_INLINE_ void tobj_cc_close_(int *scope)
{
	if (*scope)
		tobj_leave();
	*scope = 0;
}

/* How many of the thread's calls under way have a result that is for an annotated pointer. */
TOBJ_API extern __thread unsigned tobj_cc_requests_ __attribute__((tls_model("initial-exec")));

TOBJ_INLINE_ void tobj_cc_request_(void)
{
	tobj_cc_requests_++;
}

TOBJ_INLINE_ long tobj_cc_requested_(long result)
{
	tobj_cc_requests_--;
	return result;
}

/* setjmp() saves a mark of the open scopes and requests, to which a jump back unwinds them. */

TOBJ_API void tobj_cc_land_(unsigned long mark);

TOBJ_INLINE_ unsigned long tobj_cc_mark_(int *scope)
{
	return (unsigned long)tobj_cc_requests_ << 32 | (tobj_self_.depth - *scope);
}

TOBJ_INLINE_ int tobj_cc_after_setjmp_(int result, int *scope, const volatile unsigned long *mark)
{
	if (result) {
		*scope = 0;
		tobj_cc_land_(*mark);
	}
	return result;
}

/* Store barriers */

TOBJ_COLD_ void tobj_cc_pin_(const volatile void *address, const char *site);
TOBJ_API void *tobj_cc_pin_all_(const volatile void *record, unsigned long size, const char *layout,
				const char *site);
TOBJ_API void tobj_cc_pass_on_(const volatile void *address, const void *callee, const char *site);
TOBJ_API void *tobj_cc_pass_all_(const volatile void *record, unsigned long size,
				 const char *layout, const void *callee, const char *site);
TOBJ_COLD_ void tobj_cc_pin_result_(const volatile void *address, const char *site);

/* The functions of this program or library that pin for themselves what they keep. */
extern const char __start_tierobj_text[] __attribute__((__weak__, __visibility__("hidden")));
extern const char __stop_tierobj_text[] __attribute__((__weak__, __visibility__("hidden")));
TOBJ_API void tobj_cc_module_begins_(const void *start, const void *end);
TOBJ_API void tobj_cc_module_ends_(const void *address);

TOBJ_INLINE_ int tobj_cc_is_object_(const volatile void *address)
{
	return (unsigned long)address - __atomic_load_n(&tobj_cc_space_.start, __ATOMIC_RELAXED) <
	       __atomic_load_n(&tobj_cc_space_.size, __ATOMIC_RELAXED);
}

TOBJ_INLINE_ void *tobj_cc_keep_(const volatile void *address, const char *site)
{
	if (TOBJ_RARELY_(tobj_cc_is_object_(address)))
		tobj_cc_pin_(address, site);
	return (void *)address;
}

TOBJ_INLINE_ void *tobj_cc_return_(const volatile void *address, const char *site)
{
	if (TOBJ_RARELY_(tobj_cc_is_object_(address)))
		tobj_cc_pin_result_(address, site);
	return (void *)address;
}

TOBJ_INLINE_ void *tobj_cc_pass_(const volatile void *address, const void *callee, const char *site)
{
	if (TOBJ_RARELY_((unsigned long)callee - (unsigned long)__start_tierobj_text >=
			 (unsigned long)__stop_tierobj_text -
				 (unsigned long)__start_tierobj_text) &&
	    tobj_cc_is_object_(address))
		tobj_cc_pass_on_(address, callee, site);
	return (void *)address;
}

/* Subtracting and ordering addresses, which pins their objects unless both are in the same one */

TOBJ_API void tobj_cc_pin_unless_same_(unsigned long a, unsigned long b, const char *site);

TOBJ_INLINE_ long tobj_cc_difference_(unsigned long a, unsigned long b, const char *site)
{
	if (TOBJ_RARELY_(tobj_cc_is_object_((void *)a) || tobj_cc_is_object_((void *)b)))
		tobj_cc_pin_unless_same_(a, b, site);
	return (long)(a - b);
}

/* The heaps are one range, so no move changes the order of an object and any other memory. */
TOBJ_INLINE_ int tobj_cc_order_(unsigned long a, unsigned long b, const char *site)
{
	if (TOBJ_RARELY_(tobj_cc_is_object_((void *)a) && tobj_cc_is_object_((void *)b)))
		tobj_cc_pin_unless_same_(a, b, site);
	return (a > b) - (a < b);
}

/* Memory that may hold annotated pointers */

/* Pins their objects, which leaves ordinary pointers there. */
TOBJ_API void *tobj_cc_expose_(const volatile void *memory, unsigned long size, const char *site);
/* The same for a vector that ends with NULL, or is NULL itself. */
TOBJ_API void *tobj_cc_expose_vector_(const volatile void *vector, const char *site);
/* These let go of their objects: the first as the memory is filled, the second as it goes. */
TOBJ_API void tobj_cc_overwrite_(const volatile void *memory, unsigned long size);
TOBJ_API void tobj_cc_forget_(const volatile void *memory, unsigned long size);
TOBJ_API int tobj_cc_munmap_(void *memory, unsigned long size);
/* A variable on the stack, which has been initialised if there is a site. */
TOBJ_API void *tobj_cc_declare_(const volatile void *holder, unsigned long size, const char *layout,
				const char *site);
TOBJ_API void *tobj_cc_assign_(volatile void *holder, const void *value, unsigned long size,
			       const char *layout, const char *site);
TOBJ_API void *tobj_cc_read_all_(void *copy, const volatile void *holder, unsigned long size);
TOBJ_API void tobj_cc_before_copy_(void *to, const void *from, unsigned long size);
TOBJ_API void *tobj_cc_copy_holders_(void *to, const void *from, unsigned long size);
TOBJ_API void tobj_cc_qsort_(void *array, unsigned long count, unsigned long size,
			     int (*compare)(const void *, const void *));

TOBJ_INLINE_ int tobj_cc_has_tag_(unsigned long word)
{
	return word >> TOBJ_GUIDE_BIT_ & 1;
}

/* Before an access to a pointer that is not annotated here, but may be elsewhere. */
TOBJ_INLINE_ void *tobj_cc_plain_(const volatile void *place, const char *site)
{
	if (TOBJ_RARELY_(tobj_cc_has_tag_(*(const tobj_cc_word_ *)place)))
		tobj_cc_expose_(place, sizeof(void *), site);
	return (void *)place;
}

/*
 * Before an access to an integer that may be an annotated pointer or a part of one. A loop that
 * copies a word in parts begins at one of its ends, so the parts in between need no check.
 */
TOBJ_INLINE_ void *tobj_cc_bytes_(const volatile void *place, unsigned long size, const char *site)
{
	unsigned long start = (unsigned long)place, offset = start % sizeof(void *);

	if (size == sizeof(void *)) {
		unsigned long word = *(const tobj_cc_word_ *)place;

		if (TOBJ_RARELY_(
			    tobj_cc_is_object_((void *)(word << TOBJ_TAG_BITS_ >> TOBJ_TAG_BITS_))))
			tobj_cc_expose_(place, size, site);
	} else if ((!offset || offset + size == sizeof(void *)) &&
		   __atomic_load_n(&tobj_cc_space_.size, __ATOMIC_RELAXED)) {
		tobj_cc_expose_((void *)(start - offset), size + sizeof(void *) - 1, site);
	}
	return (void *)place;
}

#if defined(_FORTIFY_SOURCE) && _FORTIFY_SOURCE > 0 && defined(__OPTIMIZE__)
#define TOBJ_FILL_(name, to, with, size) \
	__builtin___##name##_chk(to, with, size, __builtin_object_size(to, 0))
#else
#define TOBJ_FILL_(name, to, with, size) __builtin_##name(to, with, size)
#endif

TOBJ_INLINE_ int tobj_cc_may_hold_(unsigned long size)
{
	return size >= sizeof(void *) && __atomic_load_n(&tobj_cc_space_.size, __ATOMIC_RELAXED);
}

TOBJ_INLINE_ void *tobj_cc_checked_memcpy_(void *to, const void *from, unsigned long size)
{
	if (tobj_cc_may_hold_(size))
		tobj_cc_before_copy_(to, from, size);
	return TOBJ_FILL_(memcpy, to, from, size);
}

/* memcpy() into a local integer, which must stay nearly as cheap as a load. */
TOBJ_INLINE_ void *tobj_cc_read_word_(void *to, const void *from, unsigned long size)
{
	if (size == sizeof(void *))
		tobj_cc_bytes_(from, size, "a copy of its pointer into an integer");
	return TOBJ_FILL_(memcpy, to, from, size);
}

TOBJ_INLINE_ void *tobj_cc_checked_mempcpy_(void *to, const void *from, unsigned long size)
{
	return (char *)tobj_cc_checked_memcpy_(to, from, size) + size;
}

TOBJ_INLINE_ void *tobj_cc_checked_memmove_(void *to, const void *from, unsigned long size)
{
	if (tobj_cc_may_hold_(size))
		tobj_cc_before_copy_(to, from, size);
	return TOBJ_FILL_(memmove, to, from, size);
}

TOBJ_INLINE_ void *tobj_cc_checked_memset_(void *memory, int byte, unsigned long size)
{
	if (tobj_cc_may_hold_(size))
		tobj_cc_overwrite_(memory, size);
	return TOBJ_FILL_(memset, memory, byte, size);
}

/* Annotated pointers */

TOBJ_API void *tobj_cc_touch_(const volatile void *guide);
TOBJ_API void *tobj_cc_swap_(volatile void *guide, const volatile void *value);
/* With a site, the value that is found instead is pinned. */
TOBJ_API int tobj_cc_compare_swap_(volatile void *guide, void *expected, const volatile void *value,
				   const char *site);
TOBJ_API void tobj_cc_copy_pointer_(volatile void *to, const volatile void *from);

TOBJ_INLINE_ unsigned long tobj_cc_word_of_(const volatile void *guide)
{
	return __atomic_load_n(&((const tobj_guide *)guide)->word_, __ATOMIC_ACQUIRE);
}

TOBJ_INLINE_ void *tobj_cc_get_(const volatile void *guide)
{
	unsigned long word = tobj_cc_word_of_(guide);
	unsigned long address = word << TOBJ_TAG_BITS_ >> TOBJ_TAG_BITS_;

	if (!tobj_cc_has_tag_(word))
		return (void *)word;
	if ((long)word < 0 && address - tobj_cc_space_.start <
				      __atomic_load_n(&tobj_cc_space_.guide_size, __ATOMIC_RELAXED))
		return (void *)address;
	return tobj_cc_touch_(guide);
}

TOBJ_INLINE_ void *tobj_cc_test_(const volatile void *guide)
{
	return (void *)(long)(tobj_cc_word_of_(guide) != 0);
}

TOBJ_INLINE_ void *tobj_cc_store_(volatile void *guide, const volatile void *value)
{
	if (tobj_cc_has_tag_(tobj_cc_word_of_(guide) | (unsigned long)value) ||
	    tobj_cc_is_object_(value))
		tobj_cc_swap_(guide, value);
	else
		__atomic_store_n(&((tobj_guide *)guide)->word_, (unsigned long)value,
				 __ATOMIC_RELEASE);
	return (void *)value;
}

/* The __atomic built-ins that take their operands by address. */

TOBJ_INLINE_ void tobj_cc_put_at_(void *result, void *value, const char *site)
{
	*(tobj_cc_pointer_ *)result = site ? tobj_cc_keep_(value, site) : value;
}

TOBJ_INLINE_ void tobj_cc_get_at_(const volatile void *guide, void *result, const char *site)
{
	tobj_cc_put_at_(result, tobj_cc_get_(guide), site);
}

TOBJ_INLINE_ void tobj_cc_store_at_(volatile void *guide, const void *value)
{
	tobj_cc_swap_(guide, *(const tobj_cc_pointer_ *)value);
}

TOBJ_INLINE_ void tobj_cc_swap_at_(volatile void *guide, const void *value, void *result,
				   const char *site)
{
	tobj_cc_put_at_(result, tobj_cc_swap_(guide, *(const tobj_cc_pointer_ *)value), site);
}

TOBJ_INLINE_ int tobj_cc_compare_swap_at_(volatile void *guide, void *expected, const void *value,
					  const char *site)
{
	return tobj_cc_compare_swap_(guide, expected, *(const tobj_cc_pointer_ *)value, site);
}

/* The __sync built-ins. */

TOBJ_INLINE_ int tobj_cc_sync_bool_(volatile void *guide, const volatile void *expected,
				    const volatile void *value)
{
	return tobj_cc_compare_swap_(guide, &expected, value, 0);
}

TOBJ_INLINE_ void *tobj_cc_sync_value_(volatile void *guide, const volatile void *expected,
				       const volatile void *value)
{
	tobj_cc_compare_swap_(guide, &expected, value, 0);
	return (void *)expected;
}

/* Only programs that an earlier tierobj-cc built call these. */

TOBJ_API void tobj_cc_free_holder_(void *memory);
TOBJ_API void *tobj_cc_memset_(void *memory, int byte, unsigned long size);
TOBJ_API void *tobj_cc_exchange_(volatile void *guide, const volatile void *object);
TOBJ_API int tobj_cc_cas_(volatile void *guide, void *expected, const volatile void *object);
TOBJ_API void tobj_cc_transfer_(volatile void *to, volatile void *from);
TOBJ_API void tobj_cc_claim_(const volatile void *holder, unsigned long offset);

#ifdef __TIEROBJ_CC__
static __attribute__((__constructor__(101), __used__)) void tobj_cc_begin_(void)
{
	tobj_cc_module_begins_(__start_tierobj_text, __stop_tierobj_text);
}

static __attribute__((__destructor__(101), __used__)) void tobj_cc_end_(void)
{
	tobj_cc_module_ends_((const void *)tobj_cc_end_);
}
#endif

#endif

/*
 * tierobj.h - libtierobj, which regroups a program's objects so that pages are all hot or all cold.
 *
 * A guide takes the place of the one pointer that owns an object. A collector thread moves
 * objects between heaps and updates their guides. The rules:
 *
 *  - An address taken from a guide holds until the thread's outermost tobj_leave(), even if the
 *    object is freed or replaced in the meantime.
 *  - Empty a guide before its own memory is freed or goes out of scope.
 *  - Never copy a guide that is in use, by assignment, memcpy() or realloc(); use tobj_move().
 *
 * Calls on one guide may overlap unless stated. A signal handler may enter, get and leave, on a
 * thread that has had a scope before. Define TIEROBJ_DEBUG to have misuse named. Names that end in
 * an underscore are not for programs to use.
 */
#ifndef TIEROBJ_H
#define TIEROBJ_H

#include <stddef.h>
#include <stdint.h>
#ifndef __cplusplus
#include <stdbool.h>
#endif

#include "tierobj/access.h" /* tobj_guide, tobj_enter(), tobj_leave(), tobj_get(), TOBJ_SCOPE */

#ifdef __cplusplus
extern "C" {
#endif

/* Annotations for tierobj-cc. Other compilers see nothing. */
#ifndef TOBJ_MANAGED
#define TOBJ_MANAGED /* after the star of a pointer that is to be a guide */
#endif
#ifndef TOBJ_LENDS
#define TOBJ_LENDS /* before a function whose result holds only in its caller's scope */
#endif
#ifndef TOBJ_BORROWS
#define TOBJ_BORROWS /* before a function, compiled elsewhere, that keeps no argument */
#endif

/* The collector */

enum tobj_hint {
	TOBJ_HINT_DEFAULT,
	TOBJ_HINT_NONE,
	TOBJ_HINT_COLD,	  /* MADV_COLD: reclaim these pages first */
	TOBJ_HINT_PAGEOUT /* MADV_PAGEOUT while promotions are within target */
};

/* A field left zero is taken from the environment, then from tierd, then from the default. */
struct tobj_options {
	size_t size;		 /* of this struct */
	uint32_t window_ms;	 /* TIEROBJ_WINDOW_MS; 120000 */
	enum tobj_hint hint;	 /* TIEROBJ_HINT; none */
	double promotion_target; /* TIEROBJ_PROMOTION_TARGET; 0.01 of COLD a minute */
	const char *cold_dir;	 /* TIEROBJ_COLD_DIR; no file tier */
	const char *class_name;	 /* TIEROBJ_CLASS; standard */
	/* Takes errors and warnings, from any thread, in place of stderr. Must not call us. */
	void (*log)(const char *message);
	/* TIEROBJ_WORKING_SET_TARGET; no limit. If both targets are set, both must be met. */
	double working_set_target;
};

/* Start the collector, unless it runs. Returns 0, or logs why not and returns a negative errno. */
TOBJ_API int tobj_start(void);
TOBJ_API int tobj_start_with(const struct tobj_options *options);

/* Stop the collector. Objects stay where they are, and every other call goes on working. */
TOBJ_API void tobj_stop(void);

/*
 * End the window now, as if its time were up, and wait until the objects are regrouped.
 * Returns 0, -ESRCH if the collector is not running, or -EDEADLK inside a scope.
 */
TOBJ_API int tobj_collect(void);

/* Guides */

/*
 * Give the guide an uninitialised object, aligned to 16 bytes, and free the one that it held.
 * Returns NULL, with the guide unchanged, if there is no memory.
 */
TOBJ_API void *tobj_alloc(tobj_guide *guide, size_t size);

/* As realloc(), but size 0 keeps an object. Must not overlap writes to the object or the guide. */
TOBJ_API void *tobj_resize(tobj_guide *guide, size_t size);

/* Empty the guide and free its object. The guide's own memory may be released at once. */
TOBJ_API void tobj_free(tobj_guide *guide);

/*
 * Hand an object to another guide, whose own object is freed. This does not count as a use.
 * A concurrent reader may find the object in neither guide.
 */
TOBJ_API void tobj_move(tobj_guide *to, tobj_guide *from);

/*
 * Loose objects
 *
 * An object that no guide owns never moves, so its address needs no scope. Lock-free structures
 * fill one in and then publish it. A guide also accepts NULL and memory from malloc(), which
 * stays where it is and in the end goes to free(), at once.
 */

TOBJ_API void *tobj_new(size_t size) __attribute__((malloc, alloc_size(1)));
TOBJ_API void tobj_delete(void *object);

/* For <tierobj.hpp>. Starts the collector unless the program has ever started or stopped it. */
TOBJ_API void *tobj_start_and_new_(size_t size) __attribute__((malloc, alloc_size(1)));

/* Atomically give the guide a loose object. The previous one is freed... */
TOBJ_API void tobj_replace(tobj_guide *guide, void *object);

/* ...or returned, loose. */
TOBJ_API void *tobj_exchange(tobj_guide *guide, void *object);

/*
 * Exchange only if the guide holds *expected, which came from tobj_get() in this scope and is
 * loose afterwards. Otherwise set *expected as tobj_get() would, and return false.
 */
TOBJ_API bool tobj_compare_exchange(tobj_guide *guide, void **expected, void *object);

/* Empty every guide in a block of memory that is about to go. Their objects become loose. */
TOBJ_API void tobj_forget(void *memory, size_t size);

/* The usable size, which is at least what was asked for; 0 if this is not one of our objects. */
TOBJ_API size_t tobj_size(const void *object);

/* Pins, scans and jumps */

/* Keep the object at this address, which was taken in this scope, from moving. */
TOBJ_API void tobj_pin(const void *address);

/* Let the object of a guide or annotated pointer move again, if only tobj_pin() has pinned it. */
TOBJ_API void tobj_unpin(void *guide);

/*
 * Between these, what the calling thread reads does not count as used, and cold memory is read
 * ahead. They nest.
 */
TOBJ_API void tobj_scan_begin(void);
TOBJ_API void tobj_scan_end(void);

/* Take the depth before setjmp(), and unwind to it after a jump to close the scopes in between. */
TOBJ_API unsigned tobj_scope_depth(void);
TOBJ_API void tobj_unwind(unsigned depth);

/* Statistics */

enum tobj_heap {
	TOBJ_HEAP_NONE = -1,
	TOBJ_HEAP_NEW,
	TOBJ_HEAP_HOT,
	TOBJ_HEAP_COLD
};

/* Where the guide's object is now. Does not count as a use. */
TOBJ_API enum tobj_heap tobj_heap_of(const tobj_guide *guide);

struct tobj_heap_stats {
	uint64_t start;	     /* of the heap's address range */
	uint64_t size_bytes; /* of the spans in use */
	uint64_t objects, object_bytes;
	/* The objects that were used in the last window, and the pages that they lay on. */
	uint64_t used_bytes, used_page_bytes;
};

/* As at the end of the last window. Objects count with their usable size. */
struct tobj_stats {
	size_t size;			 /* of this struct; set by the caller */
	struct tobj_heap_stats heaps[3]; /* by enum tobj_heap */
	double page_utilisation;	 /* used_bytes over used_page_bytes */
	double promotion_rate;		 /* the share of COLD that came back, per minute */
	uint64_t windows;
	uint64_t long_scopes; /* times that the collector stopped waiting for a scope */
	uint64_t promoted, demoted, compacted, vetoed; /* moves so far */
	uint64_t file_bytes;			       /* of COLD, in the file tier */
	uint64_t deferred_bytes;		       /* freed, but waiting for scopes to end */
	uint64_t metadata_bytes;
	uint64_t collector_cpu_ns;
	uint32_t window_ms, cold_threshold;
	bool registered;       /* with tierd */
	uint64_t pinned_bytes; /* of objects that cannot move until they are freed */
	/* The share of the pages used in the last window that lay in COLD, per minute. */
	double working_set_rate;
};

TOBJ_API void tobj_get_stats(struct tobj_stats *stats);

/* Typed guides: declare `TOBJ_GUIDE(struct user) owner;` and pass &owner to these macros. */
#if defined(__cplusplus) && __cplusplus >= 201103L
/* A union could not be moved, and so not be kept in a vector. */
extern "C++" template <typename T> struct tobj_typed_guide_ {
	tobj_guide guide;
	static T *type_;
};
#define TOBJ_GUIDE(type) tobj_typed_guide_<type>
#else
#define TOBJ_GUIDE(type)          \
	union {                   \
		tobj_guide guide; \
		type *type_;      \
	}
#endif
#define TOBJ_TYPED_(typed, address) ((__typeof__((typed)->type_))(address))
#define TOBJ_CHECKED_(typed, address) ((void)sizeof((typed)->type_ == (address)), (address))

#define TOBJ_GET(typed) TOBJ_TYPED_(typed, tobj_get(&(typed)->guide))
#define TOBJ_ALLOC(typed) TOBJ_TYPED_(typed, tobj_alloc(&(typed)->guide, sizeof(*(typed)->type_)))
#define TOBJ_RESIZE(typed, size) TOBJ_TYPED_(typed, tobj_resize(&(typed)->guide, size))
#define TOBJ_FREE(typed) tobj_free(&(typed)->guide)
#define TOBJ_REPLACE(typed, object) tobj_replace(&(typed)->guide, TOBJ_CHECKED_(typed, object))
#define TOBJ_EXCHANGE(typed, object) \
	TOBJ_TYPED_(typed, tobj_exchange(&(typed)->guide, TOBJ_CHECKED_(typed, object)))
#define TOBJ_MOVE(to, from) \
	((void)sizeof((to)->type_ == (from)->type_), tobj_move(&(to)->guide, &(from)->guide))

#ifdef __cplusplus
}
#endif

#endif

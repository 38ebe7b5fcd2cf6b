/*
 * tierobj/access.h - the inline part of <tierobj.h>: scopes, and access through a guide.
 *
 * Includes nothing, so that tierobj-cc can put it before a file's feature-test macros.
 */
#ifndef TIEROBJ_ACCESS_H
#define TIEROBJ_ACCESS_H

#ifndef __LP64__
#error "libtierobj needs 64-bit pointers"
#endif

#ifdef __cplusplus
extern "C" {
#endif

#define TOBJ_API __attribute__((visibility("default")))

#ifdef __cplusplus
struct tobj_guide;
TOBJ_API void *tobj_exchange(tobj_guide *guide, void *object);
TOBJ_API void tobj_move(tobj_guide *to, tobj_guide *from);
#endif

/* All zero is empty. */
typedef struct __attribute__((may_alias)) tobj_guide {
	unsigned long word_;
#if defined(__cplusplus) && __cplusplus >= 201103L
	/* The collector knows a guide by its address, so a guide may be moved but never copied. */
	tobj_guide() = default;
	constexpr tobj_guide(decltype(nullptr)) noexcept : word_(0)
	{
	} /* for `= { 0 }` */
	tobj_guide(const tobj_guide &) = delete;
	tobj_guide &operator=(const tobj_guide &) = delete;

	tobj_guide(tobj_guide &&from) noexcept : word_(0)
	{
		*this = static_cast<tobj_guide &&>(from);
	}

	/* As with a pointer, the old object is not freed: the guide may be uninitialised. */
	tobj_guide &operator=(tobj_guide &&from) noexcept
	{
		if (this != &from) {
			tobj_exchange(this, nullptr);
			tobj_move(this, &from);
		}
		return *this;
	}
#endif
} tobj_guide;

struct tobj_thread_ {
	unsigned long epoch; /* at the last outermost enter; bit 0 is set until its leave */
	unsigned depth;
	unsigned awake; /* if 0, the next enter must announce itself */
};

TOBJ_API extern __thread struct tobj_thread_ tobj_self_ __attribute__((tls_model("initial-exec")));
/* Where in the source the thread's outermost scope began. */
TOBJ_API extern __thread const char *tobj_place_ __attribute__((tls_model("initial-exec")));
TOBJ_API extern unsigned long tobj_epoch_;
TOBJ_API void tobj_wake_(void);
TOBJ_API void *tobj_touch_(tobj_guide *guide);
TOBJ_API void tobj_check_get_(const tobj_guide *guide, const char *file, int line);
TOBJ_API void tobj_check_leave_(const char *file, int line);

#define TOBJ_TAG_BITS_ 15
#define TOBJ_GUIDE_BIT_ 58

/* A signal handler may enter and leave between any two of the steps of these. */
static __inline__ void tobj_enter_at_(const char *place)
{
	tobj_self_.depth++;
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	if (tobj_self_.epoch & 1)
		return;
	__atomic_store_n(&tobj_place_, place, __ATOMIC_RELAXED);
	__atomic_store_n(&tobj_self_.epoch, __atomic_load_n(&tobj_epoch_, __ATOMIC_ACQUIRE) | 1,
			 __ATOMIC_RELEASE);
	/* Keeps that store before the loads below; the collector supplies the CPU's fence. */
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	if (__builtin_expect(!__atomic_load_n(&tobj_self_.awake, __ATOMIC_RELAXED), 0))
		tobj_wake_();
}

static __inline__ void tobj_leave(void)
{
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	if (--tobj_self_.depth == 0)
		__atomic_store_n(&tobj_self_.epoch, tobj_self_.epoch & ~1UL, __ATOMIC_RELEASE);
}

static __inline__ void tobj_enter(void)
{
	tobj_enter_at_(0);
}

#define TOBJ_QUOTED_(text) #text
#define TOBJ_PLACE_(line) __FILE__ ":" TOBJ_QUOTED_(line)
#define tobj_enter() tobj_enter_at_(TOBJ_PLACE_(__LINE__))

/* The object's address, or NULL if the guide is empty. Only inside a scope. */
static __inline__ void *tobj_get(tobj_guide *guide)
{
	long word = (long)__atomic_load_n(&guide->word_, __ATOMIC_ACQUIRE);

	if (__builtin_expect(word < 0, 1))
		return (void *)((long)((unsigned long)word << TOBJ_TAG_BITS_) >> TOBJ_TAG_BITS_);
	return tobj_touch_(guide);
}

/* Needs no scope, and does not count as a use. */
static __inline__ int tobj_is_empty(const tobj_guide *guide)
{
	return __atomic_load_n(&guide->word_, __ATOMIC_ACQUIRE) == 0;
}

#ifdef TIEROBJ_DEBUG
static __inline__ void *tobj_get_checked_(tobj_guide *guide, const char *file, int line)
{
	tobj_check_get_(guide, file, line);
	return tobj_get(guide);
}
#define tobj_get(guide) tobj_get_checked_(guide, __FILE__, __LINE__)
#define tobj_leave() (tobj_check_leave_(__FILE__, __LINE__), tobj_leave())
#endif

/* TOBJ_SCOPE; opens a scope that closes with the enclosing block, however that is left. */
#define TOBJ_SCOPE TOBJ_SCOPE_NUMBER_(__COUNTER__)
#define TOBJ_SCOPE_NUMBER_(number) TOBJ_SCOPE_NAMED_(number)
#define TOBJ_SCOPE_NAMED_(number)                                                   \
	__attribute__((cleanup(tobj_scope_end_), unused)) int tobj_scope_##number = \
		(tobj_enter(), 0)

static __inline__ void tobj_scope_end_(int *scope)
{
	(void)scope;
	tobj_leave();
}

#ifdef __cplusplus
}
#endif

#endif

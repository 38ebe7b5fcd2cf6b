/*
 * tierobj.hpp - libtierobj for C++11 and later: an owner like std::unique_ptr, whose object moves.
 *
 *	std::vector<tierobj::owner<point>> points;
 *	points.push_back(tierobj::make<point>(1, 2));
 *
 *	tierobj::scope scope;
 *	points[0].get(scope)->x++;
 *
 * An address holds only while the scope that it was taken in is open. So there is no operator* or
 * operator->, which would hand one out with no scope in sight.
 */
#ifndef TIEROBJ_HPP
#define TIEROBJ_HPP

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <new>
#include <type_traits>
#include <utility>

#include "tierobj.h"

namespace tierobj
{

/* Belongs to its thread, and so only on the stack. */
class scope
{
      public:
	scope() noexcept
	{
		tobj_enter();
	}

	~scope()
	{
		tobj_leave();
	}

	scope(const scope &) = delete;
	scope &operator=(const scope &) = delete;
	static void *operator new(std::size_t) = delete;
	static void *operator new[](std::size_t) = delete;
};

namespace detail
{
struct factory;
}

/* Owns a T, or for T[] an array whose length the program keeps. All zero is empty. */
template <typename T> class owner
{
      public:
	using element_type = typename std::remove_extent<T>::type;

	constexpr owner() noexcept : guide_(nullptr)
	{
	}
	constexpr owner(std::nullptr_t) noexcept : guide_(nullptr)
	{
	}

	owner(owner &&from) noexcept : guide_(nullptr)
	{
		*this = std::move(from);
	}

	/* Moving an owner does not count as a use, so a container that grows warms nothing. */
	owner &operator=(owner &&from) noexcept
	{
		tobj_move(&guide_, &from.guide_);
		return *this;
	}

	~owner()
	{
		reset();
	}

	void reset() noexcept
	{
		tobj_free(&guide_);
	}

	/* Null if the owner is empty. */
	element_type *get(const scope &) const noexcept
	{
		return static_cast<element_type *>(tobj_get(&guide_));
	}

	/* A temporary scope would be closed before the address could be used. */
	element_type *get(const scope &&) const = delete;

	/* These two do not count as a use. */
	explicit operator bool() const noexcept
	{
		return !tobj_is_empty(&guide_);
	}

	tobj_heap heap() const noexcept
	{
		return tobj_heap_of(&guide_);
	}

      private:
	friend struct detail::factory;

	mutable tobj_guide guide_;
};

namespace detail
{

struct factory {
	struct deleter {
		void operator()(void *object) const noexcept
		{
			tobj_delete(object);
		}
	};

	/* Loose, so that it stays where it is while its constructor runs. */
	using memory = std::unique_ptr<void, deleter>;

	template <typename T> static memory allocate(std::size_t count)
	{
		static_assert(std::is_trivially_copyable<T>::value,
			      "tierobj moves an object as bytes, so it must be trivially copyable");
		static_assert(alignof(T) <= 16, "tierobj aligns an object to only 16 bytes");

		if (count <= SIZE_MAX / sizeof(T))
			if (void *object = tobj_start_and_new_(count * sizeof(T)))
				return memory(object);
#ifdef __cpp_exceptions
		throw std::bad_alloc();
#else
		std::abort();
#endif
	}

	template <typename T> static owner<T> publish(memory object) noexcept
	{
		owner<T> result;

		tobj_replace(&result.guide_, object.release());
		return result;
	}
};

template <typename T, typename... Arguments>
void construct(std::true_type /* has such a constructor */, void *at, Arguments &&...arguments)
{
	::new (at) T(std::forward<Arguments>(arguments)...);
}

template <typename T, typename... Arguments>
void construct(std::false_type, void *at, Arguments &&...arguments)
{
	::new (at) T{ std::forward<Arguments>(arguments)... };
}

} // namespace detail

/* Takes a constructor's arguments, or an aggregate's members. Throws std::bad_alloc. */
template <typename T, typename... Arguments> owner<T> make(Arguments &&...arguments)
{
	static_assert(!std::is_array<T>::value, "use tierobj::make_array");
	auto object = detail::factory::allocate<T>(1);

	detail::construct<T>(std::is_constructible<T, Arguments...>(), object.get(),
			     std::forward<Arguments>(arguments)...);
	return detail::factory::publish<T>(std::move(object));
}

/* The elements are value-initialised. Throws std::bad_alloc. */
template <typename T> owner<T[]> make_array(std::size_t count)
{
	auto object = detail::factory::allocate<T>(count);

	for (std::size_t i = 0; i < count; i++)
		::new (static_cast<char *>(object.get()) + i * sizeof(T)) T();
	return detail::factory::publish<T[]>(std::move(object));
}

} // namespace tierobj

#endif

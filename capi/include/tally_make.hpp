// Making, copying and resizing objects and arrays. tally.hpp includes this.
#ifndef TALLY_MAKE_HPP
#define TALLY_MAKE_HPP

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <iterator>
#include <memory>
#include <new>
#include <stdexcept>
#include <type_traits>
#include <utility>

#include "tally_handles.hpp"

namespace tally {

template <class T>
class enable_ref_from_this;

namespace detail {

/// A constructor that throws leaves nothing to destroy, so a value with a destructor is followed by
/// a byte that says whether it was built.
template <class T>
inline constexpr bool has_flag = !std::is_trivially_destructible_v<T>;

template <class T>
unsigned char &is_built(void *object) noexcept {
    return static_cast<unsigned char *>(object)[sizeof(T)];
}

template <class T>
void destroy(void *object, void *) noexcept {
    if (is_built<T>(object)) static_cast<T *>(object)->~T();
}

// The next three are for elements that are not plain bytes.

template <class T>
std::size_t capacity(const T *array) noexcept {
    return array ? (tally_length(array) - sizeof(std::size_t)) / sizeof(T) : 0;
}

template <class T>
void set_size(T *array, std::size_t size) noexcept {
    std::memcpy(reinterpret_cast<unsigned char *>(array) + tally_length(array) - sizeof size, &size,
                sizeof size);
}

/// Destroys the elements from `size` on, last first.
template <class T>
void truncate(T *array, std::size_t size) noexcept {
    for (std::size_t left = size_of_array(array); left > size;) {
        set_size(array, --left);
        array[left].~T();
    }
}

template <class T>
void destroy_elements(void *array, void *) noexcept {
    truncate(static_cast<T *>(array), 0);
}

template <class T>
const tally_type *register_type() {
    using E = typename element<T>::type;
    tally_type_info info{};
    info.struct_size = sizeof info;
#ifdef __GNUC__
    info.name = __PRETTY_FUNCTION__;
#endif
    info.align = alignof(E);
    if constexpr (!is_array<T>) {
        info.size = sizeof(T) + has_flag<T>;
        info.finalize = has_flag<T> ? destroy<T> : nullptr;
    } else if constexpr (is_bytes<E>) {
        info.element_size = sizeof(E);
    } else {
        info.element_size = 1;
        info.finalize = destroy_elements<E>;
    }
    const tally_type *registered = tally_type_register(&info);
    if (!registered) throw std::bad_alloc();
    return registered;
}

/// If registration throws, the next call tries again.
template <class T>
const tally_type *type() {
    static const tally_type *const registered = register_type<T>();
    return registered;
}

/// The result of an allocation, unless it failed.
inline void *allocated(void *object) {
    if (object) return object;
    if (tally_last_error() == TALLY_ERROR_OVERFLOW) throw std::bad_array_new_length();
    if (tally_last_error() == TALLY_ERROR_INVALID) throw std::logic_error(tally_last_error_message());
    throw std::bad_alloc();
}

template <class T, class... Arguments>
void construct(void *place, Arguments &&...arguments) {
    if constexpr (std::is_constructible_v<T, Arguments...>) {
        ::new (place) T(std::forward<Arguments>(arguments)...);
    } else {
        ::new (place) T{std::forward<Arguments>(arguments)...};
    }
}

/// An array with room for `length` elements, none of which is built.
template <class T>
ref<T[]> allocate(std::size_t length) {
    if constexpr (!is_bytes<T>) {
        if (length > PTRDIFF_MAX / sizeof(T)) throw std::bad_array_new_length();
        length = length * sizeof(T) + sizeof(std::size_t);
    }
    return ref<T[]>::adopt(allocated(tally_new_array(type<T[]>(), length)));
}

/// Builds the elements from `first`, the number so far, to `end`, by calling `build(place)`.
template <class T, class Build>
void extend(T *array, std::size_t first, std::size_t end, Build build) {
    for (std::size_t index = first; index < end; index++) {
        build(static_cast<void *>(array + index));
        if constexpr (!is_bytes<T>) set_size(array, index + 1);
    }
}

template <class T, class Build>
ref<T[]> make_array(std::size_t length, Build build) {
    ref<T[]> array = allocate<T>(length);
    extend(array.get(), 0, length, build);
    return array;
}

template <class T>
ref<T[]> make_elements(std::size_t length) {
    return make_array<T>(length, [](void *place) { construct<T>(place); });
}

template <class T>
ref<T[]> make_elements(std::size_t length, const T &value) {
    return make_array<T>(length, [&](void *place) { construct<T>(place, value); });
}

template <class T, class Iterator, class Category = typename std::iterator_traits<Iterator>::iterator_category>
ref<T[]> make_elements(Iterator first, Iterator last) {
    static_assert(std::is_base_of_v<std::forward_iterator_tag, Category>, "the range is read twice");
    return make_array<T>(static_cast<std::size_t>(std::distance(first, last)),
                         [&](void *place) { construct<T>(place, *first++); });
}

/// Leaves `array` unique, with room for `length` elements and no more than that many. For plain
/// bytes, room is length.
template <class T>
void reserve(ref<T[]> &array, std::size_t length) {
    if (!array) {
        array = allocate<T>(length);
    } else if constexpr (is_bytes<T>) {
        void *resized = allocated(tally_resize(array.get(), length));
        (void)array.detach();
        array = ref<T[]>::adopt(resized);
    } else if (bool is_unique = array.is_unique(); is_unique && length <= capacity(array.get())) {
        truncate(array.get(), length);
    } else {
        ref<T[]> copy = allocate<T>(is_unique ? std::max(length, 2 * array.size()) : length);
        T *from = array.get();
        extend(copy.get(), 0, std::min(length, array.size()), [&](void *place) {
            if (is_unique) {
                construct<T>(place, std::move_if_noexcept(*from++));
            } else if constexpr (std::is_copy_constructible_v<T>) {
                construct<T>(place, std::as_const(*from++));
            } else {
                throw std::logic_error("tally: the elements of a shared array cannot be copied");
            }
        });
        array = std::move(copy);
    }
}

struct from_this {
    template <class T>
    static void enable(const enable_ref_from_this<T> *base, void *object) noexcept {
        base->is_made_ = static_cast<const void *>(static_cast<const T *>(base)) == object;
    }
    static void enable(const volatile void *, void *) noexcept {}
};

}  // namespace detail

/// Makes an object whose finalizer is the destructor of `T`. The first call for each `T` registers
/// its type. Throws `std::bad_alloc`, or what the constructor throws. No count on `this` may outlast
/// a constructor that throws, or the destructor. A class with private constructors may befriend it.
///
/// `make<T[]>` makes an array in one block: from a length, for value-initialized elements; a length
/// and a value; or two forward iterators. It throws `std::bad_array_new_length` if the size overflows.
template <class T, class... Arguments>
[[nodiscard]] ref<T> make(Arguments &&...arguments) {
    if constexpr (detail::is_array<T>) {
        using E = std::remove_cv_t<std::remove_extent_t<T>>;
        return detail::make_elements<E>(std::forward<Arguments>(arguments)...);
    } else {
        void *object = detail::allocated(tally_new(detail::type<std::remove_cv_t<T>>()));
        auto result = ref<T>::adopt(object);
        // Not `detail::construct`, which is no friend of `T`.
        if constexpr (std::is_constructible_v<T, Arguments...>) {
            ::new (object) T(std::forward<Arguments>(arguments)...);
        } else {
            ::new (object) T{std::forward<Arguments>(arguments)...};
        }
        detail::from_this::enable(static_cast<T *>(object), object);
        if constexpr (detail::has_flag<T>) detail::is_built<T>(object) = 1;
        return result;
    }
}

/// With copies of a value, which may be in braces.
template <class T>
[[nodiscard]] std::enable_if_t<detail::is_array<T>, ref<T>> make(std::size_t length,
                                                                 const std::remove_extent_t<T> &value) {
    return detail::make_elements<std::remove_cv_t<std::remove_extent_t<T>>>(length, value);
}

/// From a list in braces.
template <class T>
[[nodiscard]] std::enable_if_t<detail::is_array<T>, ref<T>> make(
    std::initializer_list<std::remove_extent_t<T>> values) {
    return make<T>(values.begin(), values.end());
}

/// Gives `array` (may be null) `length` elements, in place if it is unique and has room. Other handles
/// keep the old array. New elements are value-initialized, and growth takes amortized constant time.
/// It throws as `make` does, or `std::logic_error` if shared elements have no copy constructor, and
/// then the first elements are as they were.
template <class T>
void resize(ref<T[]> &array, std::size_t length) {
    std::size_t size = array.size();
    detail::reserve(array, length);
    detail::extend(array.get(), size, length, [](void *place) { detail::construct<T>(place); });
}

/// As `resize`, by one element.
template <class T>
void push_back(ref<T[]> &array, typename ref<T[]>::element_type value) {
    std::size_t size = array.size();
    detail::reserve(array, size + 1);
    detail::extend(array.get(), size, size + 1,
                   [&](void *place) { detail::construct<T>(place, std::move(value)); });
}

/// Copy on write: unless `object` is null or unique, it becomes a copy, which may then be changed.
/// Plain bytes are copied by `tally_make_unique`, so an object from C keeps its type and its fields.
/// It throws as `make` does, or `std::logic_error` if such an object has a finalizer, and then
/// `object` is as it was.
template <class T>
void unshare(ref<T> &object) {
    static_assert(!std::is_polymorphic_v<T> || std::is_final_v<T>, "the copy would be sliced");
    if (!object || object.is_unique()) return;
    if constexpr (detail::is_array<T>) {
        detail::reserve(object, object.size());
    } else if constexpr (detail::is_bytes<T> && std::is_copy_constructible_v<T>) {
        void *copy = detail::allocated(tally_make_unique(object.get()));
        (void)object.detach();
        object = ref<T>::adopt(copy);
    } else {
        object = make<T>(std::as_const(*object));
    }
}

/// As `std::enable_shared_from_this`, for a `T` that lies at its object's address.
///
/// Unlike that, it keeps no weak count, so the object can be unique. A call must therefore not race
/// with the last release: a table that other threads search needs `weak` handles, not bare pointers.
template <class T>
class enable_ref_from_this {
public:
    /// Throws `std::bad_weak_ptr` in a constructor or destructor, or if `make` did not make the object.
    [[nodiscard]] ref<T> ref_from_this() { return share<T>(); }
    [[nodiscard]] ref<const T> ref_from_this() const { return share<const T>(); }

    /// Null in those cases.
    [[nodiscard]] weak<T> weak_from_this() noexcept { return try_share<T>(); }
    [[nodiscard]] weak<const T> weak_from_this() const noexcept { return try_share<const T>(); }

protected:
    constexpr enable_ref_from_this() noexcept = default;
    /// A copy is another object.
    enable_ref_from_this(const enable_ref_from_this &) noexcept {}
    enable_ref_from_this &operator=(const enable_ref_from_this &) noexcept { return *this; }
    ~enable_ref_from_this() = default;

private:
    friend struct detail::from_this;

    template <class U>
    ref<U> try_share() const noexcept {
        if (!is_made_) return nullptr;
        T *self = const_cast<T *>(static_cast<const T *>(this));
        return ref<U>::adopt(tally_try_retain(self) ? self : nullptr);
    }

    template <class U>
    ref<U> share() const {
        ref<U> self = try_share<U>();
        if (!self) throw std::bad_weak_ptr();
        return self;
    }

    mutable bool is_made_ = false;
};

}  // namespace tally

#endif  // TALLY_MAKE_HPP

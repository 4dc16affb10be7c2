// Strong and weak handles. tally.hpp includes this.
#ifndef TALLY_HANDLES_HPP
#define TALLY_HANDLES_HPP

#include <cstddef>
#include <cstring>
#include <functional>
#include <iosfwd>
#include <type_traits>
#include <typeinfo>
#include <utility>

#include "tally.h"

namespace tally {

namespace detail {

template <class T>
struct element {
    using type = T;
};
template <class T>
struct element<T[]> {
    using type = T;
};

/// Whether `T` is an array of unknown bound.
template <class T>
inline constexpr bool is_array = !std::is_same_v<T, typename element<T>::type>;

/// Enables a conversion between handles if plain pointers have it.
template <class From, class To>
using if_converts = std::enable_if_t<
    std::is_convertible_v<From *, To *> ||
    (is_array<From> && std::is_same_v<const From, To>)>;

/// Elements that are plain bytes are the library's own. Any others are built in an array of bytes,
/// which may have room for more and ends with the number that are built.
template <class T>
inline constexpr bool is_bytes = std::is_trivially_copyable_v<T>;

template <class T>
std::size_t size_of_array(const T *array) noexcept {
    std::size_t length = tally_length(array);
    if constexpr (!is_bytes<T>) {
        auto *bytes = reinterpret_cast<const unsigned char *>(array);
        if (length) std::memcpy(&length, bytes + length - sizeof length, sizeof length);
    }
    return length;
}

}  // namespace detail

/// Null, or one count on an object from `tally_new` or `make`. One word. `ref<T[]>` is an array.
///
/// As with `std::shared_ptr`, threads may copy one handle at once but not assign to it: for that
/// use a `slot`. The pointer is always the object's own address, so it cannot be to a member, or to
/// a base that lies anywhere else in the object.
template <class T>
class ref {
public:
    using element_type = typename detail::element<T>::type;

    constexpr ref() noexcept = default;
    constexpr ref(std::nullptr_t) noexcept {}
    ref(const ref &other) noexcept : ref(adopt(tally_retain(other.object_))) {}
    ref(ref &&other) noexcept : object_(other.detach()) {}
    ~ref() { reset(); }

    /// To `const`, `void` or a base. Throws `std::bad_cast` if that base is not at the object's address.
    template <class U, class = detail::if_converts<U, T>>
    ref(const ref<U> &other) : ref(ref<U>(other)) {}
    template <class U, class = detail::if_converts<U, T>>
    ref(ref<U> &&other) : ref(from(std::move(other), other.get())) {}

    /// The old object is released last, so it may own `other`.
    ref &operator=(ref other) noexcept {
        swap(other);
        return *this;
    }

    /// Takes over an owned result, such as that of `tally_new` or `tally_slot_load`.
    [[nodiscard]] static ref adopt(void *owned) noexcept {
        ref result;
        result.object_ = static_cast<element_type *>(owned);
        return result;
    }

    /// Adds a count to a borrowed object.
    [[nodiscard]] static ref retain(element_type *borrowed) noexcept {
        return adopt(tally_retain(borrowed));
    }

    /// Empties the handle without releasing. The result is owned.
    [[nodiscard]] element_type *detach() noexcept { return std::exchange(object_, nullptr); }

    void reset() noexcept {
        if (object_) tally_release(detach());
    }
    void swap(ref &other) noexcept { std::swap(object_, other.object_); }

    /// The result is borrowed.
    element_type *get() const noexcept { return object_; }
    element_type *operator->() const noexcept { return object_; }
    std::add_lvalue_reference_t<element_type> operator*() const noexcept { return *object_; }
    explicit operator bool() const noexcept { return object_ != nullptr; }
    bool is_unique() const noexcept { return tally_is_unique(object_); }
    /// As `tally_strong_count`.
    std::size_t use_count() const noexcept { return tally_strong_count(object_); }

    /// For arrays. A null handle has no elements.
    template <class U = T, class = std::enable_if_t<detail::is_array<U>>>
    std::size_t size() const noexcept {
        return detail::size_of_array(object_);
    }
    template <class U = T, class = std::enable_if_t<detail::is_array<U>>>
    bool empty() const noexcept {
        return size() == 0;
    }
    template <class U = T, class = std::enable_if_t<detail::is_array<U>>>
    element_type *data() const noexcept {
        return object_;
    }
    template <class U = T, class = std::enable_if_t<detail::is_array<U>>>
    element_type *begin() const noexcept {
        return object_;
    }
    template <class U = T, class = std::enable_if_t<detail::is_array<U>>>
    element_type *end() const noexcept {
        return object_ + size();
    }
    template <class U = T, class = std::enable_if_t<detail::is_array<U>>>
    auto &operator[](std::ptrdiff_t index) const noexcept {
        return object_[index];
    }

    /// Handles compare as their objects' addresses.
    friend bool operator==(const ref &a, const ref &b) noexcept { return a.get() == b.get(); }
    friend bool operator!=(const ref &a, const ref &b) noexcept { return a.get() != b.get(); }
    friend void swap(ref &a, ref &b) noexcept { a.swap(b); }

private:
    template <class To, class From>
    friend ref<To> static_pointer_cast(ref<From>);
    template <class To, class From>
    friend ref<To> dynamic_pointer_cast(ref<From>);

    /// Takes over the count of `owner`, whose object is at `address` when seen as a `T`.
    template <class U>
    static ref from(ref<U> &&owner, element_type *address) {
        if (static_cast<const void *>(address) != owner.get()) throw std::bad_cast();
        (void)owner.detach();
        return adopt(const_cast<void *>(static_cast<const void *>(address)));
    }

    element_type *object_ = nullptr;
};

// Order is by address. These are the most general templates, so that a program's own come first.
#define TALLY_ORDER_(op, order)                                    \
    template <class T, class U>                                    \
    bool operator op(const ref<T> &a, const ref<U> &b) noexcept {  \
        return order<const void *>()(a.get(), b.get());            \
    }                                                              \
    template <class T>                                             \
    bool operator op(const ref<T> &a, std::nullptr_t) noexcept {   \
        return order<const void *>()(a.get(), nullptr);            \
    }                                                              \
    template <class T>                                             \
    bool operator op(std::nullptr_t, const ref<T> &b) noexcept {   \
        return order<const void *>()(nullptr, b.get());            \
    }
TALLY_ORDER_(<, std::less)
TALLY_ORDER_(>, std::greater)
TALLY_ORDER_(<=, std::less_equal)
TALLY_ORDER_(>=, std::greater_equal)
#undef TALLY_ORDER_

/// As their namesakes in `std`. They throw `std::bad_cast` as conversions do.
template <class To, class From>
[[nodiscard]] ref<To> static_pointer_cast(ref<From> from) {
    auto *address = static_cast<typename ref<To>::element_type *>(from.get());
    return ref<To>::from(std::move(from), address);
}

template <class To, class From>
[[nodiscard]] ref<To> dynamic_pointer_cast(ref<From> from) {
    To *address = dynamic_cast<To *>(from.get());
    return address ? ref<To>::from(std::move(from), address) : nullptr;
}

template <class To, class From>
[[nodiscard]] ref<To> const_pointer_cast(ref<From> from) noexcept {
    auto *address = const_cast<typename ref<To>::element_type *>(from.detach());
    return ref<To>::adopt(const_cast<void *>(static_cast<const void *>(address)));
}

/// Prints the address.
template <class Char, class Traits, class T>
std::basic_ostream<Char, Traits> &operator<<(std::basic_ostream<Char, Traits> &out, const ref<T> &object) {
    return out << static_cast<const void *>(object.get());
}

/// Null, or a weak reference. One word.
template <class T>
class weak {
public:
    constexpr weak() noexcept = default;
    weak(const ref<T> &object) noexcept : weak_(tally_weak_new(object.get())) {}
    weak(const weak &other) noexcept : weak_(tally_weak_retain(other.weak_)) {}
    weak(weak &&other) noexcept : weak_(std::exchange(other.weak_, nullptr)) {}
    ~weak() { tally_weak_release(weak_); }

    /// As the conversions of `ref`. A dead object has no bases, so a conversion to one gives null.
    template <class U, class = detail::if_converts<U, T>>
    weak(const ref<U> &object) : weak(ref<T>(object)) {}
    template <class U, class = detail::if_converts<U, T>>
    weak(const weak<U> &other) {
        if constexpr (std::is_void_v<T> || std::is_same_v<const U, const T>) {
            weak_ = tally_weak_retain(other.get());
        } else {
            *this = weak(other.upgrade());
        }
    }

    weak &operator=(weak other) noexcept {
        swap(other);
        return *this;
    }

    /// The object, or null if it is dead.
    [[nodiscard]] ref<T> upgrade() const noexcept { return ref<T>::adopt(tally_weak_upgrade(weak_)); }
    [[nodiscard]] ref<T> lock() const noexcept { return upgrade(); }
    bool expired() const noexcept { return use_count() == 0; }
    std::size_t use_count() const noexcept { return tally_strong_count(weak_); }

    void reset() noexcept { tally_weak_release(std::exchange(weak_, nullptr)); }
    void swap(weak &other) noexcept { std::swap(weak_, other.weak_); }

    /// The result is borrowed.
    tally_weak *get() const noexcept { return weak_; }

    friend void swap(weak &a, weak &b) noexcept { a.swap(b); }

private:
    tally_weak *weak_ = nullptr;
};

/// By address, which stays the same when the object dies. So it may be the key of a map.
template <class T, class U>
bool operator==(const weak<T> &a, const weak<U> &b) noexcept {
    return a.get() == b.get();
}
template <class T, class U>
bool operator!=(const weak<T> &a, const weak<U> &b) noexcept {
    return a.get() != b.get();
}
template <class T, class U>
bool operator<(const weak<T> &a, const weak<U> &b) noexcept {
    return std::less<>()(a.get(), b.get());
}

}  // namespace tally

template <class T>
struct std::hash<tally::ref<T>> {
    size_t operator()(const tally::ref<T> &object) const noexcept {
        return hash<const void *>()(object.get());
    }
};

template <class T>
struct std::hash<tally::weak<T>> {
    size_t operator()(const tally::weak<T> &object) const noexcept {
        return hash<const void *>()(object.get());
    }
};

#endif  // TALLY_HANDLES_HPP

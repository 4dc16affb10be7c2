// C++17 handles over tally.h. Nothing here throws, except where it says so.
#ifndef TALLY_HPP
#define TALLY_HPP

#include <cstddef>
#include <functional>
#include <new>
#include <type_traits>
#include <utility>

#include "tally.h"

namespace tally {

/// Null, or one count on an object from `tally_new` or `make`. One word.
///
/// As with `std::shared_ptr`, threads may copy one handle at once but not assign to it: for that
/// use a `tally_slot`. `T *` must be the object's own address, so there is no conversion to a base.
template <class T>
class ref {
public:
    constexpr ref() noexcept = default;
    constexpr ref(std::nullptr_t) noexcept {}
    ref(const ref &other) noexcept : object_(static_cast<T *>(tally_retain(other.object_))) {}
    ref(ref &&other) noexcept : object_(other.detach()) {}
    ~ref() { reset(); }

    /// The old object is released last, so it may own `other`.
    ref &operator=(ref other) noexcept {
        swap(other);
        return *this;
    }

    /// Takes over an owned result, such as that of `tally_new` or `tally_slot_load`.
    [[nodiscard]] static ref adopt(void *owned) noexcept {
        ref result;
        result.object_ = static_cast<T *>(owned);
        return result;
    }

    /// Adds a count to a borrowed object.
    [[nodiscard]] static ref retain(T *borrowed) noexcept { return adopt(tally_retain(borrowed)); }

    /// Empties the handle without releasing. The result is owned.
    [[nodiscard]] T *detach() noexcept { return std::exchange(object_, nullptr); }

    void reset() noexcept {
        if (object_) tally_release(detach());
    }
    void swap(ref &other) noexcept { std::swap(object_, other.object_); }

    /// The result is borrowed.
    T *get() const noexcept { return object_; }
    T *operator->() const noexcept { return object_; }
    std::add_lvalue_reference_t<T> operator*() const noexcept { return *object_; }
    explicit operator bool() const noexcept { return object_ != nullptr; }
    bool is_unique() const noexcept { return tally_is_unique(object_); }

    friend bool operator==(const ref &a, const ref &b) noexcept { return a.get() == b.get(); }
    friend bool operator!=(const ref &a, const ref &b) noexcept { return a.get() != b.get(); }

private:
    T *object_ = nullptr;
};

/// Null, or a weak reference. One word.
template <class T>
class weak {
public:
    constexpr weak() noexcept = default;
    weak(const ref<T> &object) noexcept : weak_(tally_weak_new(object.get())) {}
    weak(const weak &other) noexcept : weak_(tally_weak_retain(other.weak_)) {}
    weak(weak &&other) noexcept : weak_(std::exchange(other.weak_, nullptr)) {}
    ~weak() { tally_weak_release(weak_); }

    weak &operator=(weak other) noexcept {
        std::swap(weak_, other.weak_);
        return *this;
    }

    /// The object, or null if it is dead.
    [[nodiscard]] ref<T> upgrade() const noexcept { return ref<T>::adopt(tally_weak_upgrade(weak_)); }

private:
    tally_weak *weak_ = nullptr;
};

/// An activation that ends with the enclosing block.
class activation {
public:
    /// Throws `std::bad_alloc` if there is no memory.
    activation() : handle_(tally_activation_enter()) {
        if (!handle_) throw std::bad_alloc();
    }
    activation(const activation &) = delete;
    activation &operator=(const activation &) = delete;
    ~activation() { tally_activation_leave(handle_); }

    /// Keeps an object until the activation ends. Throws `std::bad_alloc` if `tally_hold` fails.
    template <class T>
    T *hold(ref<T> object) {
        T *borrowed = object.detach();
        if (borrowed && !tally_hold(handle_, borrowed)) throw std::bad_alloc();
        return borrowed;
    }

    /// The result is borrowed: do not leave it.
    tally_activation *get() const noexcept { return handle_; }

private:
    tally_activation *handle_;
};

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

template <class T>
const tally_type *register_type() {
    tally_type_info info{};
    info.struct_size = sizeof info;
#ifdef __GNUC__
    info.name = __PRETTY_FUNCTION__;
#endif
    info.size = sizeof(T) + has_flag<T>;
    info.align = alignof(T);
    info.finalize = has_flag<T> ? destroy<T> : nullptr;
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

}  // namespace detail

/// Makes an object whose finalizer is the destructor of `T`. The first call for each `T` registers
/// its type. Throws `std::bad_alloc`, or what the constructor throws. The constructor must not count
/// `this`.
template <class T, class... Arguments>
[[nodiscard]] ref<T> make(Arguments &&...arguments) {
    void *object = tally_new(detail::type<std::remove_cv_t<T>>());
    if (!object) throw std::bad_alloc();
    auto result = ref<T>::adopt(object);
    if constexpr (std::is_constructible_v<T, Arguments...>) {
        ::new (object) T(std::forward<Arguments>(arguments)...);
    } else {
        ::new (object) T{std::forward<Arguments>(arguments)...};
    }
    if constexpr (detail::has_flag<T>) detail::is_built<T>(object) = 1;
    return result;
}

}  // namespace tally

template <class T>
struct std::hash<tally::ref<T>> {
    size_t operator()(const tally::ref<T> &object) const noexcept { return hash<T *>()(object.get()); }
};

#endif  // TALLY_HPP

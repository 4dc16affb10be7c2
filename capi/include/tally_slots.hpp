// Handles that threads may replace while others read them. tally.hpp includes this.
#ifndef TALLY_SLOTS_HPP
#define TALLY_SLOTS_HPP

#include <utility>

#include "tally_handles.hpp"

namespace tally {

/// As `std::atomic<std::shared_ptr<T>>`: one word, lock-free and sequentially consistent. It always
/// owns a count, even on the object that it is in. Do not list it in a `tally_type_info`.
template <class T>
class slot {
public:
    constexpr slot() noexcept = default;
    constexpr slot(std::nullptr_t) noexcept {}
    slot(ref<T> value) noexcept : slot_{const_cast<void *>(static_cast<const void *>(value.detach()))} {}
    slot(const slot &) = delete;
    slot &operator=(const slot &) = delete;
    /// No thread can be reading it, so this is an ordinary release.
    ~slot() { tally_release(std::exchange(slot_.object, nullptr)); }

    [[nodiscard]] ref<T> load() const noexcept { return ref<T>::adopt(tally_slot_load(&slot_)); }
    void store(ref<T> value) noexcept { tally_slot_give(nullptr, &slot_, value.detach()); }
    ref<T> exchange(const ref<T> &value) noexcept {
        return ref<T>::adopt(tally_slot_exchange(nullptr, &slot_, value.get()));
    }

    /// Stores `value` if the slot holds `expected`. Otherwise `expected` becomes what it does hold.
    bool compare_exchange_strong(ref<T> &expected, const ref<T> &value) noexcept {
        while (!tally_slot_compare_exchange(nullptr, &slot_, expected.get(), value.get())) {
            // If the old value is back, another thread has made progress.
            if (ref<T> now = load(); now != expected) {
                expected = std::move(now);
                return false;
            }
        }
        return true;
    }
    bool compare_exchange_weak(ref<T> &expected, const ref<T> &value) noexcept {
        return compare_exchange_strong(expected, value);
    }

    /// For the C functions, with a null holder.
    tally_slot *get() noexcept { return &slot_; }

private:
    tally_slot slot_{};
};

/// As `slot`, with a weak count.
template <class T>
class weak_slot {
public:
    constexpr weak_slot() noexcept = default;
    weak_slot(const ref<T> &value) noexcept : slot_{tally_weak_new(value.get())} {}
    weak_slot(const weak_slot &) = delete;
    weak_slot &operator=(const weak_slot &) = delete;
    ~weak_slot() { tally_weak_release(static_cast<tally_weak *>(slot_.object)); }

    /// The object, or null if it is dead.
    [[nodiscard]] ref<T> load() const noexcept { return ref<T>::adopt(tally_weak_slot_load(&slot_)); }
    void store(const ref<T> &value) noexcept { tally_weak_slot_store(nullptr, &slot_, value.get()); }

    /// For the C functions, with a null holder.
    tally_weak_slot *get() noexcept { return &slot_; }

private:
    tally_weak_slot slot_{};
};

}  // namespace tally

#endif  // TALLY_SLOTS_HPP

// C++17 handles over tally.h. Nothing here throws, except where it says so.
#ifndef TALLY_HPP
#define TALLY_HPP

#include <new>

#include "tally.h"
#include "tally_handles.hpp"
#include "tally_make.hpp"
#include "tally_slots.hpp"

namespace tally {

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
    typename ref<T>::element_type *hold(ref<T> object) {
        auto *borrowed = object.detach();
        if (borrowed && !tally_hold(handle_, borrowed)) throw std::bad_alloc();
        return borrowed;
    }

    /// The result is borrowed: do not leave it.
    tally_activation *get() const noexcept { return handle_; }

private:
    tally_activation *handle_;
};

}  // namespace tally

#endif  // TALLY_HPP

// What users of shared_ptr reach for: comparison, hashing, casts, a handle from `this`, and slots.
#include "check.h"

#include <map>
#include <set>
#include <sstream>
#include <stdexcept>
#include <tally.hpp>
#include <thread>
#include <unordered_set>
#include <vector>

#include "throws.h"

using tally::make;
using tally::ref;
using tally::weak;

struct shape : tally::enable_ref_from_this<shape> {
    shape() { CHECK(weak_from_this().expired()); }
    virtual ~shape() { CHECK_THROWS(ref_from_this(), std::bad_weak_ptr); }
    virtual int corners() const = 0;
};
struct tagged {
    virtual ~tagged() = default;
};
struct square final : shape, tagged {
    int corners() const override { return 4; }
};
struct circle : shape {
    int corners() const override { return 0; }
};

struct incomplete;
struct outer {
    ref<incomplete> strong;
    weak<incomplete> back;
    tally::slot<incomplete> shared;
};

static_assert(sizeof(outer) == 3 * sizeof(void *));
static_assert(!std::is_convertible_v<ref<const int>, ref<int>>);
static_assert(!std::is_convertible_v<ref<shape>, ref<circle>>);
static_assert(!std::is_convertible_v<ref<square[]>, ref<tagged[]>>);
static_assert(!std::is_convertible_v<ref<int[]>, ref<int>>);

static void handles_compare_hash_and_print_as_addresses() {
    ref<int> a = make<int>(1), b = make<int>(1);
    if (std::less<>()(b.get(), a.get())) swap(a, b);
    ref<const int> same = a;
    CHECK(a < b && b > a && a <= same && same >= a && same == a && b != same && nullptr < a);
    CHECK(a > nullptr && a >= nullptr && nullptr <= a && !(a < nullptr) && !(nullptr >= a));
    CHECK(a.use_count() == 2 && ref<int>().use_count() == 0);
    CHECK_EQ((std::set<ref<int>>{a, b, a, nullptr}.size()), 3);
    std::ostringstream printed, expected;
    printed << a, expected << a.get();
    CHECK(printed.str() == expected.str());
    CHECK(!make<outer>()->shared.load());
}

static void a_weak_key_outlasts_its_object() {
    ref<int> a = make<int>(1), b = make<int>(2);
    weak<int> key = a, other = b;
    std::map<weak<int>, int> ordered{{a, 1}, {b, 2}};
    std::unordered_set<weak<int>> hashed{a, b, key};
    CHECK(key.use_count() == 1 && key.lock() == a);
    a.reset();
    CHECK(key.expired() && !other.expired() && key != other && weak<const int>(key).get() == key.get());
    CHECK(ordered.at(key) == 1 && hashed.size() == 2 && hashed.count(key));
    swap(key, other);
    key.reset();
    CHECK(key == weak<int>() && key.expired() && tally_weak_count(b.get()) == 2);
}

static void handles_convert_to_bases_and_back() {
    ref<square> whole = make<square>();
    ref<shape> base = whole;
    ref<const void> erased = base;
    weak<const shape> observer = weak<square>(whole);
    CHECK(whole.use_count() == 3 && base->corners() == 4 && base == whole);
    CHECK(tally::dynamic_pointer_cast<square>(base) == whole && !tally::dynamic_pointer_cast<circle>(base));
    CHECK(tally::static_pointer_cast<const square>(erased) == whole);
    CHECK(tally::const_pointer_cast<shape>(observer.lock()) == base);
    CHECK(!ref<shape>(ref<square>()) && !ref<tagged>(ref<square>()));
}

static void a_base_at_another_address_is_refused() {
    ref<square> whole = make<square>();
    CHECK_THROWS(ref<tagged>(whole), std::bad_cast);
    CHECK_THROWS(ref<tagged>(std::move(whole)), std::bad_cast);
    CHECK_THROWS(tally::dynamic_pointer_cast<tagged>(ref<shape>(whole)), std::bad_cast);
    CHECK(whole.is_unique());
}

static void a_handle_from_this_needs_an_object_from_make() {
    ref<circle> made = make<circle>();
    CHECK(made->ref_from_this() == made && std::as_const(*made).weak_from_this().lock() == made);
    circle on_the_stack = *made;
    CHECK_THROWS(on_the_stack.ref_from_this(), std::bad_weak_ptr);
    *made = on_the_stack;
    CHECK(made.is_unique() && made->ref_from_this() == made);
    CHECK(make<const circle>()->ref_from_this()->corners() == 0);

    struct displaced : tagged, circle {};
    CHECK_THROWS(make<displaced>()->ref_from_this(), std::bad_weak_ptr);
}

static void a_write_copies_only_what_is_shared() {
    ref<std::vector<int>> first = make<std::vector<int>>(2, 7), second = first, null;
    tally::unshare(second);
    auto *copy = second.get();
    second->push_back(1);
    tally::unshare(second), tally::unshare(null);
    CHECK(first->size() == 2 && second.get() == copy && !null);
}

static void a_copy_of_an_object_from_c_keeps_its_type_and_counts_its_fields() {
    struct cell {
        tally_slot rest;
    };
    const size_t strong = offsetof(cell, rest);
    tally_type_info info{};
    info.struct_size = sizeof info, info.size = sizeof(cell);
    info.strong_offsets = &strong, info.strong_count = 1;
    const tally_type *type = tally_type_register(&info);
    ref<int> rest = make<int>(7);
    ref<cell> first = ref<cell>::adopt(tally_new(type)), second = first;
    tally_slot_store(first.get(), &first->rest, rest.get());
    tally::unshare(second);
    CHECK(second != first && tally_type_of(second.get()) == type && rest.use_count() == 3);

    info.finalize = [](void *, void *) {};
    second = first = ref<cell>::adopt(tally_new(tally_type_register(&info)));
    CHECK_THROWS(tally::unshare(second), std::logic_error);
    CHECK(second == first && rest.is_unique());
}

class only_from_make {
    explicit only_from_make(int number) : value(number) {}
    template <class T, class... Arguments>
    friend ref<T> tally::make(Arguments &&...);

public:
    int value;
};

static void make_may_be_a_friend() { CHECK_EQ(make<only_from_make>(3)->value, 3); }

namespace by_value {

struct number {
    int value;
};
bool operator<(const ref<number> &a, const ref<number> &b) { return a->value < b->value; }
template <class T>
bool operator>(const ref<T> &a, const ref<T> &b) {
    return a->value > b->value;
}

}  // namespace by_value

static void a_programs_own_order_comes_before_that_of_addresses() {
    auto a = make<by_value::number>(), b = make<by_value::number>();
    for (int sign : {1, -1}) {
        a->value = sign;
        CHECK((b < a) == (sign > 0) && (a > b) == (sign > 0));
    }
}

static void slots_replace_and_compare() {
    ref<const int> one = make<int>(1), two = make<int>(2), expected;
    tally::slot<const int> slot = one;
    tally::weak_slot<const int> watcher = one;
    CHECK(!slot.compare_exchange_strong(expected, two) && expected == one);
    CHECK(slot.compare_exchange_strong(expected, two) && expected == one);
    CHECK(slot.exchange(one) == two);
    CHECK(two.is_unique() && watcher.load() == one);
    watcher.store(two);
    two.reset();
    CHECK(!watcher.load() && tally_weak_count(one.get()) == 0);
    slot.store(nullptr);
    CHECK(!slot.get()->object && one.use_count() == 2);
    slot.store(one);
}

static void threads_push_on_one_stack() {
    struct link {
        tally::slot<link> rest;
    };
    tally::slot<link> top;
    const int each = rounds(20000);
    auto push = [&] {
        for (int i = 0; i < each; i++) {
            ref<link> fresh = make<link>(), seen;
            while (!top.compare_exchange_weak(seen, fresh)) fresh->rest.store(seen);
        }
    };
    std::thread other(push);
    push();
    other.join();
    int length = 0;
    for (ref<link> at = top.load(); at; at = at->rest.load()) length++;
    CHECK_EQ(length, 2 * each);
}

#define RUN_CLEAN(test) (RUN(test), CHECK_EQ(live_objects(), 0))

int main() {
    RUN_CLEAN(handles_compare_hash_and_print_as_addresses);
    RUN_CLEAN(a_weak_key_outlasts_its_object);
    RUN_CLEAN(handles_convert_to_bases_and_back);
    RUN_CLEAN(a_base_at_another_address_is_refused);
    RUN_CLEAN(a_handle_from_this_needs_an_object_from_make);
    RUN_CLEAN(a_write_copies_only_what_is_shared);
    RUN_CLEAN(a_copy_of_an_object_from_c_keeps_its_type_and_counts_its_fields);
    RUN_CLEAN(make_may_be_a_friend);
    RUN_CLEAN(a_programs_own_order_comes_before_that_of_addresses);
    RUN_CLEAN(slots_replace_and_compare);
    RUN_CLEAN(threads_push_on_one_stack);
}

// The C++ handles.
#include "scarce.h"

#include <stdexcept>
#include <string>
#include <tally.hpp>
#include <thread>
#include <unordered_set>
#include <vector>

using tally::make;
using tally::ref;

static int alive;

struct item {
    std::string name;
    ref<item> next;
    tally::weak<item> parent;

    explicit item(std::string text, ref<item> rest = nullptr) : name(text), next(std::move(rest)) {
        if (name == "bad") throw std::invalid_argument(name);
        alive++;
    }
    ~item() { alive--; }
};

static_assert(sizeof(ref<item>) == sizeof(void *) && sizeof(tally::weak<item>) == sizeof(void *));
static_assert(std::is_nothrow_move_constructible_v<ref<item>>);

static void copies_count_and_moves_do_not() {
    ref<item> a = make<item>("a"), b = a;
    CHECK(a == b && a != nullptr && !a.is_unique());
    ref<item> c = std::move(b);
    CHECK(!b);
    CHECK_EQ(tally_strong_count(a.get()), 2);
    c = *&c;
    c = nullptr;
    CHECK(a.is_unique() && (*a).name == "a");
    CHECK_EQ((std::unordered_set<ref<item>>{a, a, c}.size()), 2);
}

static void assigning_from_a_member_of_the_old_object() {
    auto list = make<item>("a", make<item>("b", make<item>("c")));
    list = list->next;
    list = std::move(list->next);
    CHECK(list->name == "c" && alive == 1);
}

static void counts_cross_to_c_and_back() {
    tally_slot slot{};
    tally_slot_give(nullptr, &slot, make<item>("a").detach());
    auto loaded = ref<item>::adopt(tally_slot_load(&slot));
    auto again = ref<void>::retain(loaded.get());
    tally_slot_store(nullptr, &slot, nullptr);
    CHECK_EQ(tally_strong_count(again.get()), 2);
}

static void weak_handles_expire() {
    auto parent = make<item>("parent", make<item>("child"));
    parent->next->parent = parent;
    tally::weak<item> copy = parent->next->parent;
    CHECK(copy.upgrade() == parent);
    parent.reset();
    CHECK(!copy.upgrade() && alive == 0);
}

static void exceptions_leak_nothing() {
    bool caught = false;
    try {
        tally::activation act;
        CHECK(act.hold(make<item>("held"))->name == "held");
        CHECK(!act.hold(ref<item>()));
        (void)make<item>("bad", make<item>("member"));
    } catch (const std::invalid_argument &) {
        caught = true;
    }
    CHECK(caught);
}

static void aggregates_constants_and_wide_alignments() {
    struct alignas(256) point {
        int x, y;
    };
    auto p = make<const point>(1, 2);
    CHECK(p->y == 2 && reinterpret_cast<uintptr_t>(p.get()) % 256 == 0);
    CHECK_EQ(make<std::vector<int>>(3, 7)->size(), 3);
}

static void a_long_list_dies_on_another_thread() {
    ref<item> list;
    for (int i = rounds(200000); i > 0; i--) list = make<item>("", std::move(list));
    std::thread([list = std::move(list)]() mutable { list.reset(); }).join();
}

static void a_type_that_could_not_be_registered_is_tried_again() {
    struct late {
        int value;
    };
    bool caught = false;
    limit_memory();
    exhaust_malloc();
    try {
        (void)make<late>(1);
    } catch (const std::bad_alloc &) {
        caught = true;
    }
    restore_memory();
    CHECK(caught);
    CHECK_EQ(make<late>(2)->value, 2);
}

#define RUN_CLEAN(test) (RUN(test), CHECK_EQ(alive, 0), CHECK_EQ(live_objects(), 0))

int main() {
    RUN_CLEAN(copies_count_and_moves_do_not);
    RUN_CLEAN(assigning_from_a_member_of_the_old_object);
    RUN_CLEAN(counts_cross_to_c_and_back);
    RUN_CLEAN(weak_handles_expire);
    RUN_CLEAN(exceptions_leak_nothing);
    RUN_CLEAN(aggregates_constants_and_wide_alignments);
    // Under valgrind the limit would starve valgrind itself.
    if (!getenv("TALLY_TEST_SLOW")) RUN_CLEAN(a_type_that_could_not_be_registered_is_tried_again);
    RUN_CLEAN(a_long_list_dies_on_another_thread);
}

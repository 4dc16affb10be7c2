// Arrays from C++, of plain bytes and of elements with constructors.
#include "check.h"

#include <random>
#include <stdexcept>
#include <string>
#include <tally.hpp>
#include <vector>

#include "small_stack.h"
#include "throws.h"

using tally::make;
using tally::ref;

static int alive, copies, constructions_left = -1;

// It knows its own address, so it notices a move that is only a copy of its bytes.
struct probe {
    probe(int number = 0) : value(number) { born(); }
    probe(const probe &other) : value(other) { born(), copies++; }
    probe &operator=(const probe &other) { return value = other, *this; }
    ~probe() { CHECK(self == this), alive--; }
    operator int() const { return CHECK(self == this), value; }

    void born() {
        if (constructions_left >= 0 && constructions_left-- == 0) throw std::range_error("planted");
        alive++;
    }

    int value;
    const probe *self = this;
};

template <class T>
static std::vector<int> numbers(const ref<T[]> &array) {
    return {array.begin(), array.end()};
}

template <class T>
static void every_way_to_make_one() {
    using list = std::vector<int>;
    const list source{4, 5, 6};
    CHECK(numbers(make<T[]>(2)) == (list{0, 0}) && numbers(make<T[]>(2, 7)) == (list{7, 7}));
    CHECK(numbers(make<T[]>(2, {7})) == (list{7, 7}) && make<T[]>(size_t{3}, T(1)).size() == 3);
    const T seven = 7;
    std::initializer_list<T> named = {1, 2};
    CHECK(numbers(make<T[]>(size_t{1}, seven)) == list{7} && numbers(make<T[]>(named)) == (list{1, 2}));
    CHECK(numbers(make<T[]>({1, 2})) == (list{1, 2}));
    CHECK(numbers(make<const T[]>(source.begin(), source.end())) == source);
    CHECK(make<T[]>(0).empty() && ref<T[]>().empty() && numbers(ref<T[]>()).empty());
    CHECK_THROWS(make<T[]>(SIZE_MAX / 2), std::bad_array_new_length);
    CHECK_THROWS(make<T[]>(PTRDIFF_MAX / 2 / sizeof(T)), std::bad_alloc);

    tally::slot<const T[]> slot(make<T[]>(3));
    tally::weak<const T[]> observer = slot.load();
    ref<const void> erased = observer.lock();
    CHECK_EQ(tally::static_pointer_cast<const T[]>(erased).size(), 3);
    CHECK(tally::activation().hold(slot.load()) == erased.get());
}

template <class T>
static void random_changes_match_vectors() {
    std::minstd_rand random(14);
    ref<T[]> arrays[3];
    std::vector<int> models[3];
    for (int round = 1; round < rounds(20000); round++) {
        size_t at = random() % 3, other = random() % 3, length = random() % 40;
        auto &array = arrays[at];
        auto &model = models[at];
        switch (random() % 4) {
        case 0: array = arrays[other], model = models[other]; break;
        case 1: tally::resize(array, length), model.resize(length); break;
        case 2:
            tally::push_back(array, model.empty() ? T(round) : array[0]);
            model.push_back(model.empty() ? round : int(model[0]));
            break;
        default:
            tally::unshare(array);
            if (length < model.size()) array[length] = model[length] = round;
        }
        for (int i = 0; i < 3; i++) CHECK(numbers(arrays[i]) == models[i]);
    }
}

static void growth_copies_each_element_a_few_times() {
    ref<probe[]> array;
    copies = 0;
    for (int i = 0; i < 1000; i++) tally::push_back(array, i);
    CHECK(copies < 3000 && alive == 1000);
}

static void a_constructor_that_throws_leaks_and_loses_nothing() {
    for (int fails_at = 0; fails_at < 6; fails_at++) {
        constructions_left = fails_at;
        CHECK_THROWS(make<probe[]>(6), std::range_error);
        for (bool is_shared : {false, true}) {
            auto array = make<probe[]>({1, 2, 3}), sharer = is_shared ? array : nullptr;
            constructions_left = fails_at;
            CHECK_THROWS(tally::resize(array, 6), std::range_error);
            CHECK(array.size() >= 3 && array[0] == 1 && array[2] == 3);
        }
        CHECK_EQ(alive, 0);
    }
}

static void elements_that_only_move() {
    ref<std::unique_ptr<probe>[]> array;
    for (int i = 0; i < 10; i++) tally::push_back(array, std::make_unique<probe>(i));
    auto sharer = array;
    CHECK_THROWS(tally::resize(array, 1), std::logic_error);
    CHECK(array == sharer && *array[9] == 9);
}

static void text_and_wide_elements() {
    const std::string word = "tally";
    auto text = make<char[]>(word.begin(), word.end());
    tally::push_back(text, '!');
    CHECK(!strcmp(text.data(), "tally!") && tally_length(text.get()) == 6);
    CHECK(make<char[]>(0) == make<const char[]>(0) && make<char[]>(0).use_count() == SIZE_MAX);

    struct alignas(256) wide {
        int value = 9;
    };
    auto wides = make<wide[]>(1);
    tally::resize(wides, 50);
    CHECK(reinterpret_cast<uintptr_t>(wides.data()) % 256 == 0 && wides[49].value == 9);
    CHECK(!make<tally::slot<int>[]>(4)[3].load());
}

static void arrays_of_handles_nest_to_any_depth() {
    ref<void> nest;
    for (int depth = rounds(100000); depth > 0; depth--) nest = make<ref<void>[]>({nullptr, nest});
    on_small_stack(release, nest.detach());
}

#define RUN_CLEAN(test) (RUN(test), CHECK_EQ(alive, 0), CHECK_EQ(live_objects(), 0))

int main() {
    RUN_CLEAN(every_way_to_make_one<int>);
    RUN_CLEAN(every_way_to_make_one<probe>);
    RUN_CLEAN(random_changes_match_vectors<int>);
    RUN_CLEAN(random_changes_match_vectors<probe>);
    RUN_CLEAN(growth_copies_each_element_a_few_times);
    RUN_CLEAN(a_constructor_that_throws_leaks_and_loses_nothing);
    RUN_CLEAN(elements_that_only_move);
    RUN_CLEAN(text_and_wide_elements);
    RUN_CLEAN(arrays_of_handles_nest_to_any_depth);
}

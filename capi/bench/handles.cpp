// One sample beside std::shared_ptr: handles retain-release tally|peer COUNT
//                                    handles new-release peer COUNT
//
// The peer is std::shared_ptr, which is inlined; libtally is called. libstdc++ counts without atomics
// until a process starts a thread, so all the counting here is done on threads that were started.
#include <sched.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string_view>
#include <thread>

#include <tally.h>

#include "pin.h"

namespace {

using Clock = std::chrono::steady_clock;

struct Payload {
    std::uint64_t words[3];
};

// Reads an object in a way that the compiler cannot drop or hoist.
inline std::uint64_t first_word(const Payload *object) {
    __asm__ volatile("" : "+r"(object) : : "memory");
    return object->words[0];
}

void report(std::chrono::duration<double, std::nano> elapsed, long count, unsigned long long checksum) {
    std::printf("{\"value\":%.3f,\"checksum\":%llu}\n", elapsed.count() / count, checksum);
}

// Times `count` operations on each of two threads, from the first start to the last finish.
template <typename Operation> int race(long count, Operation operation) {
    struct Lane {
        Clock::time_point start, end;
        std::uint64_t checksum;
    } lanes[2];
    std::atomic<int> waiting{2};
    auto run = [&waiting, &lanes, count, operation](int index) {
        pin(index);
        for (waiting--; waiting != 0;) std::this_thread::yield();
        std::uint64_t checksum = 0;
        auto start = Clock::now();
        for (long i = 0; i < count; i++) checksum += operation();
        lanes[index] = {start, Clock::now(), checksum};
    };
    std::thread first(run, 0), second(run, 1);
    first.join();
    second.join();
    auto elapsed = std::max(lanes[0].end, lanes[1].end) - std::min(lanes[0].start, lanes[1].start);
    unsigned long long checksum = lanes[0].checksum + lanes[1].checksum;
    report(elapsed, count, checksum);
    return checksum != 2ull * count;
}

int on_tally(long count) {
    tally_type_info info{};
    info.struct_size = sizeof info;
    info.size = sizeof(Payload);
    auto *object = static_cast<Payload *>(tally_new(tally_type_register(&info)));
    if (!object) std::abort();
    *object = {{1, 1, 1}};
    int status = race(count, [object] {
        auto *copy = static_cast<Payload *>(tally_retain(object));
        std::uint64_t word = first_word(copy);
        tally_release(copy);
        return word;
    });
    tally_release(object);
    return status;
}

int on_shared_ptr(long count) {
    auto object = std::make_shared<Payload>(Payload{{1, 1, 1}});
    return race(count, [object] {
        std::shared_ptr<Payload> copy = object;
        return first_word(copy.get());
    });
}

// What bench.c's new-release does, with the same warm-up.
int make_shared_ptrs(long count) {
    auto repeat = [](long times) {
        unsigned long long checksum = 0;
        for (std::uint64_t i = 0; i < std::uint64_t(times); i++) {
            checksum += first_word(std::make_shared<Payload>(Payload{{1, i, i}}).get());
        }
        return checksum;
    };
    unsigned long long checksum = 0;
    std::thread([&] {
        repeat(count / 10);
        auto start = Clock::now();
        checksum = repeat(count);
        report(Clock::now() - start, count, checksum);
    }).join();
    return checksum != 1ull * count;
}

} // namespace

int main(int argc, char **argv) {
    long count = argc == 4 ? std::atol(argv[3]) : 0;
    if (count > 0 && std::string_view(argv[1]) == "retain-release") {
        find_cpus();
        if (std::string_view(argv[2]) == "tally") return on_tally(count);
        if (std::string_view(argv[2]) == "peer") return on_shared_ptr(count);
    }
    if (count > 0 && std::string_view(argv[1]) == "new-release" && std::string_view(argv[2]) == "peer") {
        return make_shared_ptrs(count);
    }
    std::fprintf(stderr, "usage: %s retain-release tally|peer COUNT, or new-release peer COUNT\n", argv[0]);
    return 2;
}

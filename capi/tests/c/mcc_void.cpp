// Programs that rely on IncRef and DecRef being declared with no result.
#include "check.h"

#include <tally.hpp>
#include <tally_mcc.h>

extern "C" void MCC_IncRef_NaiveRCFast(address_t), MCC_DecRef_NaiveRCFast(address_t);

static void release(address_t object) { return MCC_DecRef_NaiveRCFast(object); }

int main() {
    void (*const barriers[])(address_t) = {MCC_IncRef_NaiveRCFast, &MCC_DecRef_NaiveRCFast};
    auto object = tally::make<int>();
    auto address = reinterpret_cast<address_t>(object.get());
    barriers[0](address), barriers[0](address), barriers[1](address);
    CHECK_EQ(tally_strong_count(object.get()), 2);
    release(address);
    CHECK(object.is_unique());
}

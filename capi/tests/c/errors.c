#include "check.h"

int main(void) {
    CHECK_EQ(tally_last_error(), TALLY_OK);
    CHECK_EQ(strlen(tally_last_error_message()), 0);
}

// For the C++ tests.
#ifndef THROWS_H
#define THROWS_H

#include "check.h"

#define CHECK_THROWS(expression, exception)                        \
    do {                                                           \
        try {                                                      \
            (void)(expression);                                    \
            check_failed(__FILE__, __LINE__, "throws " #exception); \
        } catch (const exception &) {                              \
        }                                                          \
    } while (0)

#endif  // THROWS_H

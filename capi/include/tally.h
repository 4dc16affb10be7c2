/*
 * libtally: lock-free reference counting for C11 and C++17.
 *
 * Ownership. Each pointer argument and result is one of:
 *   borrowed   the giver keeps its count, and keeps the object alive during the call;
 *   consumed   the caller's count passes to the function, even if the call fails;
 *   owned      the caller gets a count, and must give it up once.
 * What a *_free function ends has no count, and is borrowed by every other function.
 * Null stands for "no object" and has no count. Strings, arrays and structs that describe
 * something are read during the call and not kept.
 *
 * Errors. A call that fails returns null, false or a negative tally_status, and records the cause
 * for tally_last_error. Null is checked; a dangling pointer, or a count given up twice, is
 * undefined behaviour.
 *
 * Memory. A failed allocation gives TALLY_ERROR_NO_MEMORY, except in two cases that abort. Calls
 * marked as set-up calls check for memory before they start, and another thread may take it after
 * that. Slots and fields need a little from malloc, for a thread's first load and for batches of
 * replaced objects, and so does the collector of cycles.
 *
 * Sized structs start with struct_size. Zero the struct and set that to its sizeof, so that
 * later versions can add members.
 *
 * Threads. Any thread may call any function with no set-up, also from a pthread-key destructor.
 * Unless it says otherwise a function is lock-free, apart from the system allocator and the
 * callbacks that it runs. None is async-signal-safe.
 *
 * Callbacks may call the library. They must return: no exception, longjmp or pthread_exit may
 * leave one. Only a finalizer that runs in tally_release, outside an activation, may switch fibers.
 */
#ifndef TALLY_H
#define TALLY_H

#include "tally_arrays.h"
#include "tally_cycles.h"
#include "tally_objects.h"
#include "tally_strategy.h"
#include "tally_tokens.h"

#endif /* TALLY_H */

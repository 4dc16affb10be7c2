/*
 * libtally: lock-free reference counting for C11 and C++17.
 *
 * Ownership. Each pointer argument and result is one of:
 *   borrowed   the giver keeps its count, and keeps the object alive during the call;
 *   consumed   the caller's count passes to the function, even if the call fails;
 *   owned      the caller gets a count, and must give it up once.
 * Null stands for "no object" and has no count. Strings, arrays and structs that describe
 * something are read during the call and not kept.
 *
 * Errors. A call that fails returns null, false or a negative tally_status, and records the cause
 * for tally_last_error. Null is checked; a dangling pointer, or a count given up twice, is
 * undefined behaviour.
 *
 * Sized structs start with struct_size. Zero the struct and set that to its sizeof, so that
 * later versions can add members.
 *
 * Threads. Any thread may call any function with no set-up, also from a pthread-key destructor.
 * Unless it says otherwise a function is lock-free, apart from the system allocator and the
 * callbacks that it runs. None is async-signal-safe.
 *
 * Callbacks may call the library. They must return: no exception, longjmp or pthread_exit may
 * leave one, and it must not switch fibers.
 */
#ifndef TALLY_H
#define TALLY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Errors ---------------------------------------------------------------------------------- */

/* Generated from src/error.rs. */

/** `TALLY_OK`, or one of the negative `TALLY_ERROR_*` values. Later versions may add more. */
typedef int tally_status;

/** Success. */
#define TALLY_OK 0

/** A pointer that is required was null. */
#define TALLY_ERROR_NULL -1

/** An argument makes no sense, or the call is not allowed in this state. */
#define TALLY_ERROR_INVALID -2

/** A size or a count is too large. */
#define TALLY_ERROR_OVERFLOW -3

/** An allocation failed. */
#define TALLY_ERROR_NO_MEMORY -4

/** This build or version of the library lacks what was asked for. */
#define TALLY_ERROR_UNSUPPORTED -5

/** The handle belongs to another thread. */
#define TALLY_ERROR_WRONG_THREAD -6

/** A Rust panic was stopped at the boundary. It is a bug in the library. */
#define TALLY_ERROR_PANIC -7

/**
 * The status of the last call that failed on this thread, or `TALLY_OK` if there was none.
 * As with `errno`, a call that succeeds leaves it alone.
 */
tally_status tally_last_error(void);

/**
 * What went wrong in that call, in UTF-8; empty if there was none.
 *
 * Result: borrowed, never null. This thread's next error overwrites it.
 */
const char *tally_last_error_message(void);

/** Forgets this thread's last error. */
void tally_clear_error(void);

/* End of generated part. */

/* ---- Types and objects ----------------------------------------------------------------------- */

/* Generated from src/objects.rs. */



/* End of generated part. */

/* ---- Tokens ---------------------------------------------------------------------------------- */

/* ---- Strategies ------------------------------------------------------------------------------ */

#ifdef __cplusplus
}
#endif

#endif /* TALLY_H */

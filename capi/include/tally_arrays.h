/*
 * Arrays and strings. tally.h includes this, and states the rules that hold for every call.
 *
 * An array type is one with an `element_size`. Its objects have a fixed part of `size` bytes and then
 * their elements, in one block with 32 bytes of the library's before it: a struct with a flexible
 * array member or, if `size` is 0, a plain C array. They are counted like any other object, and the
 * fields of their elements are slots whose holder is the array. tally_new gives an empty one.
 *
 * Elements of one byte are followed by a zero byte, which must stay zero, so text is a C string.
 * If a type has no fixed part and no finalizer, all its empty arrays are one permanent object.
 */
#ifndef TALLY_ARRAYS_H
#define TALLY_ARRAYS_H

#include "tally_objects.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Generated from src/arrays.rs. */

/**
 * Makes an object of an array type with `length` elements, zeroed and with a count of 1.
 *
 * Result: owned. Null on failure, with `TALLY_ERROR_NULL`, `TALLY_ERROR_INVALID` (the type has no
 * elements), `TALLY_ERROR_OVERFLOW` or `TALLY_ERROR_NO_MEMORY`.
 */
void *tally_new_array(const tally_type *type, size_t length);

/** As `tally_new_array`, naming the allocation site for the leak report. `site` may be null. */
void *tally_new_array_at(const tally_type *type, size_t length, const char *site);

/** The number of elements in `object` (borrowed): 0 for null, or if it is not an array. Wait-free. */
size_t tally_length(const void *object);

/**
 * Copy on write, for an array or any other object. If the caller's count is the only way to reach
 * `object`, that is the result. If others hold it, it is copied: the bytes as they are, and the
 * fields with new counts. If only weak references share it, it is moved, and they see it as dead.
 * Fields that pointed at `object` itself point at the result. Meanwhile other threads may write
 * its fields as slots, but no other bytes.
 *
 * As with `realloc`, `object` is consumed only on success, and is otherwise unchanged.
 *
 * Result: owned, and unique unless it is a permanent empty array. Null on failure, with
 * `TALLY_ERROR_NULL`, `TALLY_ERROR_NO_MEMORY` or `TALLY_ERROR_INVALID` (a copy is needed, and the
 * type has a finalizer).
 */
void *tally_make_unique(const void *object);

/**
 * As `tally_make_unique`, and the result has `length` elements. New ones are zeroed, and the fields
 * of those that go are released; a finalizer that this runs must not use the array.
 *
 * A unique array stays in place if its block has room. Otherwise its bytes move, with no finalizer
 * and no counting, to one with room for twice as many, so that growing by one takes amortized
 * constant time. It also moves rather than leave a large block mostly empty.
 *
 * It can also fail with `TALLY_ERROR_OVERFLOW`, or `TALLY_ERROR_INVALID` if `object` is no array.
 */
void *tally_resize(const void *object, size_t length);

/* End of generated part. */

#ifdef TALLY_RECORD_SITES
#define tally_new_array(...) tally_new_array_at(__VA_ARGS__, TALLY_SITE)
#endif

#ifdef __cplusplus
}
#endif

#endif /* TALLY_ARRAYS_H */

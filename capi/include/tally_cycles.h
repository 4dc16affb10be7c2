/*
 * Collecting cycles. tally.h includes this, and states the rules that hold for every call.
 *
 * Set `traced` in a tally_type_info, of an array type or any other. A cycle among objects of such types
 * is then freed some time after it has become unreachable, with no thread stopped. A cycle that passes
 * through an object of another type is not. Each traced object takes 8 more bytes.
 *
 * Making a traced object may do a little collecting, and so run the finalizers of any thread's garbage.
 * An object in no cycle still dies at its last release, unless the collector is reading its fields just
 * then: it dies a moment later, on the collector's thread. A count is never parked or spread.
 *
 * The collector reads the strong fields at any time, from when their object is first released or
 * stored. From then on write them only with the slot functions or the MCC barriers, and name the
 * holder, even if the object is unique.
 *
 * The finalizers of a cycle all run before any of its fields is released, and find every field as it
 * was. What they keep a count on lives on, and no finalizer runs twice. Weak references to the cycle
 * are dead by then.
 *
 * The process aborts if malloc fails for the collector's own tables.
 */
#ifndef TALLY_CYCLES_H
#define TALLY_CYCLES_H

#include "tally_objects.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Generated from src/cycles.rs. */

/**
 * Frees every cycle that was garbage when it was called, whichever thread made it.
 *
 * It stops no other thread. It waits for the passes that they are running, but not for one that has
 * made no progress for a second and a half. In a finalizer that the collector runs, it does nothing.
 */
void tally_collect(void);

/**
 * Does a bounded part of what `tally_collect` does, and returns whether there may be more to do.
 *
 * `budget` is in steps, each the visit of one object or field; freeing an object takes about twelve.
 * What is not finished goes on at the next call, on any thread. It never waits.
 */
bool tally_collect_step(size_t budget);

/**
 * Switches automatic collection on or off, for all threads. It starts on. While it is off, making an
 * object runs no finalizer.
 */
void tally_set_automatic_collection(bool on);

/* End of generated part. */

#ifdef __cplusplus
}
#endif

#endif /* TALLY_CYCLES_H */

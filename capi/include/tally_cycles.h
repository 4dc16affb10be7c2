/*
 * Collecting cycles. tally.h includes this, and states the rules that hold for every call.
 *
 * Set `traced` in a tally_type_info, of an array type or any other. A cycle among objects of such types
 * is then freed some time after it has become unreachable, with no thread stopped. A cycle that passes
 * through an object of another type is not. Each traced object takes 8 more bytes.
 *
 * Making a traced object may do a little collecting, and so run the finalizers of any thread's garbage.
 * An object in no cycle still dies at its last release. A count is never parked or spread.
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
/* End of generated part. */

#ifdef __cplusplus
}
#endif

#endif /* TALLY_CYCLES_H */

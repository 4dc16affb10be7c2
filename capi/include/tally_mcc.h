/*
 * OpenArkCompiler's reference-counting barriers, for generated code.
 *
 * Objects come from tally_new, and tally.h's rules on ownership, errors and threads apply.
 *
 * A field is an aligned word that holds 0 or an object's bare address. A field of an object must be
 * listed in its type, as strong or weak; `obj` is that object, borrowed. A static field is any other
 * word. A value of 0 is allowed everywhere and has no count. A field that points at its own holder
 * is not counted, which only shows in tally_strong_count: the ownership stated below still holds.
 *
 * Every load and write is lock-free and sequentially consistent, plain forms included. A NoDec or
 * NoRC write does not return the old value, so its caller must know it: no other write may race.
 *
 * The referent is a weak field whichever barrier reads or writes it. The caller's counts still change
 * as that barrier says, except that an old value which is dead has none to give.
 *
 * If `obj`, `field` or `local` is null, or `field` is misaligned, nothing is read or written there.
 * The call records the error, releases a consumed value, and returns 0 if it is a load. The same
 * goes for `locals`, unless `count` is 0.
 */
#ifndef TALLY_MCC_H
#define TALLY_MCC_H

#include "tally.h"

#ifdef __cplusplus
extern "C" {
#endif

/** An object's address, or 0. */
typedef uintptr_t address_t;

/*
 * IncRef and DecRef always return their argument, which compiled code uses. They are declared as
 * OpenArk documents them, with no result, unless TALLY_MCC_RETURN_OBJECTS is defined.
 */
#ifdef TALLY_MCC_RETURN_OBJECTS
typedef address_t tally_mcc_result;
#else
typedef void tally_mcc_result;
#endif

/* Generated from src/mcc/locals.rs. */

/** Adds a count to `obj` (borrowed). Result: `obj`, which has that count. */
tally_mcc_result MCC_IncRef_NaiveRCFast(address_t obj);

/** Gives up a count on `obj` (consumed). Result: `obj`, with no count, so it may be dead. */
tally_mcc_result MCC_DecRef_NaiveRCFast(address_t obj);

/** Sets `*local` to 0 and releases what it held (consumed). No other thread may use `local`. */
void MCC_ClearLocalStackRef(address_t *local);

/** Adds a count to `inc` (borrowed), then gives up one on `dec` (consumed). */
void MCC_IncDecRef_NaiveRCFast(address_t inc, address_t dec);

/** Adds a count to `inc` (borrowed), then clears `local` as `MCC_ClearLocalStackRef` does. */
void MCC_IncDecRefReset(address_t inc, address_t *local);

/** Clears `first`, then `second`, as `MCC_ClearLocalStackRef` does. They may be the same local. */
void MCC_DecRefResetPair(address_t *first, address_t *second);

/** Makes `obj` (borrowed) live for ever. */
void MCC_SetObjectPermanent(address_t obj);

/** Sets `count` locals to 0, whatever they held. */
void MCC_InitializeLocalStackRef(address_t *locals, size_t count);

/** Releases what `count` locals hold (consumed), first to last. It does not write them. */
void MCC_CleanupLocalStackRef(const address_t *locals, size_t count);

/**
 * As `MCC_CleanupLocalStackRef`, apart from the local at index `skip`, if there is one: the
 * function's result, whose count stays the caller's.
 */
void MCC_CleanupLocalStackRefSkip(const address_t *locals, size_t count, size_t skip);

/** The same as `MCC_CleanupLocalStackRef`. */
void MCC_CleanupLocalStackRef_NaiveRCFast(const address_t *locals, size_t count);

/** The same as `MCC_CleanupLocalStackRefSkip`. */
void MCC_CleanupLocalStackRefSkip_NaiveRCFast(const address_t *locals, size_t count, size_t skip);

/* End of generated part. */

/* Generated from src/mcc/fields.rs. */

/** Reads a volatile static field. Result: owned. */
address_t MCC_LoadVolatileStaticField(address_t *field);

/** Reads a static field. Result: owned. */
address_t MCC_LoadRefStatic(address_t *field);

/** Reads a volatile weak field. Result: owned; 0 once the object is dead. */
address_t MCC_LoadVolatileWeakField(address_t obj, address_t *field);

/** Reads a weak field or the referent. Result: owned; 0 once the object is dead. */
address_t MCC_LoadWeakField(address_t obj, address_t *field);

/** Reads the referent, which `field` must be. Result: owned; 0 once the object is dead. */
address_t MCC_LoadReferentField(address_t obj, address_t *field);

/** Reads a field. Result: owned. */
address_t MCC_LoadRefField_NaiveRCFast(address_t obj, address_t *field);

/** Reads a volatile field. Result: owned. */
address_t MCC_LoadVolatileField(address_t obj, address_t *field);

/**
 * Points the referent of `obj` at `value` (borrowed), as `MCC_WriteWeakField` does. It fails with
 * `TALLY_ERROR_INVALID` if the type of `obj` has no referent.
 *
 * It may follow another write of `value` to the referent, as it does in compiled code. If that one
 * took the last count, `value` may be dead, provided that no other write comes between the two.
 */
void MCC_WriteReferent(address_t obj, address_t value);

/** Writes `value` (consumed) to a volatile static field. The old count is released. */
void MCC_WriteVolatileStaticFieldNoInc(address_t *field, address_t value);

/** Writes `value` (borrowed) to a volatile static field. The old count becomes the caller's. */
void MCC_WriteVolatileStaticFieldNoDec(address_t *field, address_t value);

/** Writes `value` (consumed) to a volatile static field. The old count becomes the caller's. */
void MCC_WriteVolatileStaticFieldNoRC(address_t *field, address_t value);

/** Writes `value` (borrowed) to a volatile static field. The old count is released. */
void MCC_WriteVolatileStaticField(address_t *field, address_t value);

/** Writes `value` (consumed) to a static field. The old count is released. */
void MCC_WriteRefFieldStaticNoInc(address_t *field, address_t value);

/** Writes `value` (borrowed) to a static field. The old count becomes the caller's. */
void MCC_WriteRefFieldStaticNoDec(address_t *field, address_t value);

/** Writes `value` (consumed) to a static field. The old count becomes the caller's. */
void MCC_WriteRefFieldStaticNoRC(address_t *field, address_t value);

/** Writes `value` (borrowed) to a static field. The old count is released. */
void MCC_WriteRefFieldStatic(address_t *field, address_t value);

/** Writes `value` (consumed) to a volatile field. The old count is released. */
void MCC_WriteVolatileFieldNoInc(address_t obj, address_t *field, address_t value);

/** Writes `value` (borrowed) to a volatile field. The old count becomes the caller's. */
void MCC_WriteVolatileFieldNoDec(address_t obj, address_t *field, address_t value);

/** Writes `value` (consumed) to a volatile field. The old count becomes the caller's. */
void MCC_WriteVolatileFieldNoRC(address_t obj, address_t *field, address_t value);

/** Writes `value` (borrowed) to a volatile field. The old count is released. */
void MCC_WriteVolatileField(address_t obj, address_t *field, address_t value);

/** Writes `value` (consumed) to a field. The old count is released. */
void MCC_WriteRefFieldNoInc(address_t obj, address_t *field, address_t value);

/** Writes `value` (borrowed) to a field. The old count becomes the caller's. */
void MCC_WriteRefFieldNoDec(address_t obj, address_t *field, address_t value);

/** Writes `value` (consumed) to a field. The old count becomes the caller's. */
void MCC_WriteRefFieldNoRC(address_t obj, address_t *field, address_t value);

/** Writes `value` (borrowed) to a field. The old count is released. */
void MCC_WriteRefField(address_t obj, address_t *field, address_t value);

/** Points a volatile weak field at `value` (borrowed). Only weak counts change. */
void MCC_WriteVolatileWeakField(address_t obj, address_t *field, address_t value);

/** Points a weak field at `value` (borrowed). Only weak counts change. */
void MCC_WriteWeakField(address_t obj, address_t *field, address_t value);

/* End of generated part. */

#ifdef __cplusplus
}
#endif

#endif /* TALLY_MCC_H */

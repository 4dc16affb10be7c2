/* Counted objects. tally.h includes this, and states the rules that hold for every call. */
#ifndef TALLY_OBJECTS_H
#define TALLY_OBJECTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Has the commonest calls go straight to the shared library, as -fno-plt does for all. */
#ifdef __has_attribute
#if __has_attribute(__noplt__)
#define TALLY_DIRECT_ __attribute__((__noplt__))
#endif
#endif
#ifndef TALLY_DIRECT_
#define TALLY_DIRECT_
#endif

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
 * As with `errno`, a call that succeeds leaves it alone, unless one of its callbacks fails a call.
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

/* ---- Types ----------------------------------------------------------------------------------- */

/* Generated from src/types.rs. */

/** A registered type. It lasts as long as the process. */
typedef struct tally_type tally_type;

/**
 * Runs once on a dying object, on the thread that gave up the last count, before its fields are
 * released. `object` is borrowed: it may be retained, released and stored, and its fields used;
 * those that pointed at the object itself are null, unless it is traced. In a deep structure the object's holder may be
 * freed by then, so point back at one only weakly.
 *
 * A count that outlasts the call keeps the object and its fields until it is released, and the
 * finalizer does not run again. The object stays dead in other ways: weak references and
 * `tally_try_retain` fail, `tally_strong_count` is 0, and it is never unique.
 */
typedef void (*tally_finalizer)(void *object, void *context);

/**
 * Describes a type. A sized struct. Offsets are in bytes from the object's address; each must be a
 * multiple of the size of a pointer, lie inside `size` and be listed once.
 */
typedef struct tally_type_info {
  /** `sizeof(tally_type_info)`. */
  size_t struct_size;
  /** For messages and the leak report. May be null. */
  const char *name;
  /**
   * The size of an object, without the library's 16 bytes before it. For an array type, the size
   * of the fixed part: the `offsetof` of the elements, which may be 0.
   */
  size_t size;
  /** A power of two, or 0 for 8. Objects are aligned to 8 at least. */
  size_t align;
  /** The fields that are null or own a count. The library releases them when the object dies. */
  const size_t *strong_offsets;
  /** The length of `strong_offsets`. */
  size_t strong_count;
  /** The fields that are null or own a weak count. */
  const size_t *weak_offsets;
  /** The length of `weak_offsets`. */
  size_t weak_count;
  /** Whether there is a referent: one more weak field, which `MCC_WriteReferent` writes. */
  bool has_referent;
  /** Where the referent is. */
  size_t referent_offset;
  /** May be null. */
  tally_finalizer finalize;
  /** Passed to `finalize`, on any thread. */
  void *context;
  /** The size of an element, which makes this an array type; or 0. See `tally_arrays.h`. */
  size_t element_size;
  /** As `strong_offsets`, for each element and from its start. */
  const size_t *element_strong_offsets;
  /** The length of `element_strong_offsets`. */
  size_t element_strong_count;
  /** As `weak_offsets`, for each element and from its start. */
  const size_t *element_weak_offsets;
  /** The length of `element_weak_offsets`. */
  size_t element_weak_count;
  /** Whether cycles among objects of such types are collected. See `tally_cycles.h`. */
  bool traced;
} tally_type_info;

/**
 * Checks a description and makes a type of it. It is a set-up call.
 *
 * Result: null on failure, with `TALLY_ERROR_NULL`, `TALLY_ERROR_INVALID` (a bad offset, alignment
 * or `struct_size`), `TALLY_ERROR_OVERFLOW` (the size), `TALLY_ERROR_NO_MEMORY` or
 * `TALLY_ERROR_UNSUPPORTED`.
 */
const tally_type *tally_type_register(const tally_type_info *info);

/* End of generated part. */

/* ---- Objects --------------------------------------------------------------------------------- */

/* Generated from src/objects.rs. */

/**
 * Makes an object, zeroed and with a count of 1.
 *
 * Result: owned. Null on failure, with `TALLY_ERROR_NULL` or `TALLY_ERROR_NO_MEMORY`.
 */
TALLY_DIRECT_ void *tally_new(const tally_type *type);

/** As `tally_new`, naming the allocation site for the leak report. `site` may be null. */
void *tally_new_at(const tally_type *type, const char *site);

/** The type of `object` (borrowed), or null for null. Wait-free. */
const tally_type *tally_type_of(const void *object);

/**
 * Adds a count to `object` (borrowed, may be null). Lock-free. An object whose count reaches 2^29
 * becomes permanent.
 *
 * Result: `object`, owned.
 */
TALLY_DIRECT_ void *tally_retain(const void *object);

/**
 * Gives up a count on `object` (consumed, may be null). The last one runs the finalizer, releases
 * the fields and frees the object, on a bounded amount of stack however deep the structure is.
 */
TALLY_DIRECT_ void tally_release(const void *object);

/**
 * Adds a count to `object` (may be null) unless its last one has gone. The caller must have a weak
 * reference to it or a count throughout the call: a bare address is not enough.
 *
 * Result: whether the caller now owns a count.
 */
bool tally_try_retain(const void *object);

/**
 * Whether the caller's count is the only way to reach `object` (borrowed, and the caller must own
 * a count), so that it may be changed in place. False for null, for a permanent object and while
 * there is a weak reference.
 */
bool tally_is_unique(const void *object);

/**
 * The count of `object` (borrowed, or kept by a weak reference), for tests and debugging: 0 for
 * null or a dead object, `SIZE_MAX` for a permanent one. It includes what other threads have parked.
 */
size_t tally_strong_count(const void *object);

/**
 * The number of weak references and weak fields that point to `object`, as `tally_strong_count`.
 * It means nothing for a permanent object.
 */
size_t tally_weak_count(const void *object);

/** Makes `object` (borrowed, may be null) live for ever. Counting it then writes no memory. */
void tally_make_permanent(const void *object);

/**
 * Marks `object` (borrowed, may be null) as hot, which contention in an activation also does.
 * Activations then park its counts on their thread, so that retains, releases and slot loads write
 * no shared memory. If several threads use it, it may outlive its last release until each has left
 * its outermost activation or called `tally_settle`.
 */
void tally_mark_hot(const void *object);

/* End of generated part. */

/** Releases the object in a variable, which is evaluated twice, after setting the variable to null. */
#define TALLY_CLEAR(variable)                    \
    do {                                         \
        const void *tally_cleared_ = (variable); \
        (variable) = NULL;                       \
        tally_release(tally_cleared_);           \
    } while (0)

/** The current file and line, as one string. */
#define TALLY_SITE __FILE__ ":" TALLY_QUOTE_(__LINE__)
#define TALLY_QUOTE_(line) TALLY_QUOTE_EXPANDED_(line)
#define TALLY_QUOTE_EXPANDED_(line) #line

/* The pkg-config file of a build with the leak report defines this. */
#ifdef TALLY_RECORD_SITES
#define tally_new(...) tally_new_at((__VA_ARGS__), TALLY_SITE)
#endif

/* ---- Weak references ------------------------------------------------------------------------- */

/* Generated from src/weak.rs. */

/** A weak reference: it keeps an object's memory, but not the object. Its address is the object's. */
typedef struct tally_weak tally_weak;

/**
 * Makes a weak reference to `object` (borrowed, may be null). It allocates nothing.
 *
 * Result: owned; null only for null.
 */
tally_weak *tally_weak_new(const void *object);

/**
 * Copies `weak` (borrowed, may be null), whether or not its object is alive.
 *
 * Result: `weak`, owned.
 */
tally_weak *tally_weak_retain(const tally_weak *weak);

/** Gives up `weak` (consumed, may be null). */
void tally_weak_release(const tally_weak *weak);

/**
 * The object behind `weak` (borrowed, may be null).
 *
 * Result: owned; null once the object's last count has gone.
 */
void *tally_weak_upgrade(const tally_weak *weak);

/* End of generated part. */

/* ---- Slots ----------------------------------------------------------------------------------- */

/*
 * Operations on slots are linearizable and sequentially consistent, and a replaced object is
 * released at once.
 *
 * A write takes the slot's `holder` (borrowed): the object whose type lists the slot as a field, or
 * null for a slot anywhere else. A field that points at its own holder is not counted, so it makes
 * no cycle. Empty a slot that has no holder before its memory goes.
 *
 * A null `slot` gives TALLY_ERROR_NULL, and a misaligned one TALLY_ERROR_INVALID.
 */

/* Generated from src/slots.rs. */

/** A reference that threads may replace while others read it. All zeroes is an empty slot. */
typedef struct tally_slot {
  /**
   * Null, or an object on which the slot owns a count. Read it directly only while no thread can
   * write the slot.
   */
  void *object;
} tally_slot;

/** As `tally_slot`, with a weak count. */
typedef struct tally_weak_slot {
  /** Null, or an object that may be dead. */
  void *object;
} tally_weak_slot;

/**
 * Reads a slot.
 *
 * Result: owned; null if the slot is empty, or on failure.
 */
void *tally_slot_load(const tally_slot *slot);

/** Puts `value` (borrowed, may be null) in a slot, and releases the old value. */
tally_status tally_slot_store(void *holder, tally_slot *slot, const void *value);

/** As `tally_slot_store`, but `value` is consumed, which saves a retain and a release. */
tally_status tally_slot_give(void *holder, tally_slot *slot, const void *value);

/**
 * Puts `value` (borrowed, may be null) in a slot.
 *
 * Result: the old value, owned; null if the slot was empty, or on failure.
 */
void *tally_slot_exchange(void *holder, tally_slot *slot, const void *value);

/**
 * As `tally_slot_store`, if the slot holds `expected`. Both `expected` and `value` are borrowed and
 * may be null. Keeping `expected` alive is what stops its address from being reused.
 *
 * Result: whether the slot was written. It never fails spuriously.
 */
bool tally_slot_compare_exchange(void *holder,
                                 tally_slot *slot,
                                 const void *expected,
                                 const void *value);

/**
 * Reads a weak slot.
 *
 * Result: an object, owned; null if the slot is empty or its object is dead, or on failure.
 */
void *tally_weak_slot_load(const tally_weak_slot *slot);

/** Points a weak slot at the object `value` (borrowed, may be null), and gives up the old weak count. */
tally_status tally_weak_slot_store(void *holder,
                                   tally_weak_slot *slot,
                                   const void *value);

/* End of generated part. */

/* ---- Activations and scopes ------------------------------------------------------------------ */

/*
 * An activation is one run of a task. It has a clean-up list, and while a thread is in one, it parks
 * the counts of hot objects. What a thread still has open when it exits is ended then, after the
 * first round of pthread-key destructors; by that time its stack frames are gone.
 */

/* Generated from src/activations/mod.rs. */

/**
 * An open activation or scope. Only the thread that it is on may use it: any other gets
 * `TALLY_ERROR_WRONG_THREAD`. The callbacks that its own end runs get `TALLY_ERROR_INVALID`.
 */
typedef struct tally_activation tally_activation;

/** A place on a clean-up list. */
typedef struct tally_entry tally_entry;

/** What `tally_defer` runs. */
typedef void (*tally_cleanup)(void *context);

/**
 * Starts an activation on this thread. Activations may overlap in any order.
 *
 * Result: to be passed to `tally_activation_leave`. Null with `TALLY_ERROR_NO_MEMORY` on failure.
 */
tally_activation *tally_activation_enter(void);

/**
 * Starts a scope: an activation with a list of its own that ends, at the latest, with `parent`.
 *
 * Result: as for `tally_activation_enter`; null on failure.
 */
tally_activation *tally_scope_enter(tally_activation *parent);

/**
 * Ends an activation or scope (null does nothing): first the scopes still open in it, then its own
 * list, newest entry first. If the thread is then in no activation, its parked counts are settled.
 * On success the handle, its scopes and its entries are invalid; on failure nothing has changed.
 */
tally_status tally_activation_leave(tally_activation *activation);

/**
 * Takes an activation, with its scopes, off this thread, as a fiber must before it moves to
 * another. Its lists stay as they are, and nothing ends it until it has been resumed. If the thread
 * is then in no activation, its parked counts are settled. A scope gives `TALLY_ERROR_INVALID`.
 */
tally_status tally_activation_suspend(tally_activation *activation);

/**
 * Puts a suspended activation on this thread. Any other gives `TALLY_ERROR_INVALID`. The caller
 * must order this call after the suspension, as a scheduler's queue does.
 */
tally_status tally_activation_resume(tally_activation *activation);

/**
 * Moves a count on `object` (consumed) to the clean-up list. A null object gives null and records
 * no error, so that `tally_hold(activation, tally_new(type))` needs one check.
 *
 * Result: `object`, borrowed until the activation ends; null on failure.
 */
void *tally_hold(tally_activation *activation, const void *object);

/**
 * As `tally_hold`, for an object that may leave the list early.
 *
 * Result: its entry, valid until it is released or taken or the activation ends; null on failure.
 */
tally_entry *tally_track(tally_activation *activation, const void *object);

/**
 * Takes `entry` off the list of `activation`, which must be the one that tracked it. Constant time.
 *
 * Result: its object, owned; null on failure.
 */
void *tally_entry_take(tally_activation *activation, tally_entry *entry);

/** As `tally_entry_take`, and releases the object. */
tally_status tally_entry_release(tally_activation *activation, tally_entry *entry);

/**
 * Has `cleanup(context)` called when the activation ends, in its turn on the list. On failure it
 * is never called.
 */
tally_status tally_defer(tally_activation *activation, tally_cleanup cleanup, void *context);

/**
 * Gives up the counts that this thread has parked, which may destroy their objects. Call it before
 * blocking inside an activation.
 */
void tally_settle(void);

/* End of generated part. */

/* ---- Memory and diagnostics ------------------------------------------------------------------ */

/* Generated from src/memory.rs. */

/** Totals over all threads. A sized struct. */
typedef struct tally_stats {
  /** `sizeof(tally_stats)`. */
  size_t struct_size;
  /**
   * Blocks allocated and not yet freed: live and permanent objects, dead ones that a weak count
   * keeps or that wait for `tally_drain`, open activations and deferred calls.
   */
  size_t live_objects;
  /** The size of those blocks, with their headers. */
  size_t live_bytes;
  /** The size of the free blocks in threads' recycle bins. */
  size_t bin_bytes;
  /** The size of the slabs in use or cached, which hold all small blocks, live or free. */
  size_t slab_bytes;
  /** Blocks that wait for readers of a slot. */
  size_t pending_retirements;
  /** Traced objects that wait for the cycle collector to look at them. */
  size_t cycle_suspects;
  /** The collector's passes so far. */
  size_t cycle_passes;
  /** The objects that those scanned. */
  size_t cycle_objects_scanned;
  /** The objects that they freed, apart from those that then died by counting. */
  size_t cycle_objects_collected;
} tally_stats;

/** The live objects of one type from one allocation site. Later versions may add members. */
typedef struct tally_leak {
  /** The size of this struct in the library. */
  size_t struct_size;
  /** The name that the type was registered with. */
  const char *type_name;
  /** What `tally_new_at` was given. */
  const char *site;
  /** How many there are. A dead object that a weak count keeps is among them. */
  size_t objects;
  /** The size of their blocks. */
  size_t bytes;
} tally_leak;

/** Receives one line of the leak report. `leak` and its strings are valid during the call. */
typedef void (*tally_leak_visitor)(const tally_leak *leak, void *context);

/**
 * Frees the memory of dead objects that were in a slot or field, whichever thread replaced them,
 * unless a load is reading it right now. It never waits. Writes do this too, in batches.
 */
void tally_drain(void);

/** Gives this thread's bins, free pages and addresses back to the system. Call `tally_drain` first. */
void tally_trim(void);

/**
 * Fills `stats`, whose `struct_size` the caller sets. The totals are exact while no other thread
 * allocates or frees, and estimates otherwise. Wait-free.
 */
tally_status tally_get_stats(tally_stats *stats);

/**
 * Drains, then calls `visit` for each type and allocation site that has live objects, most bytes
 * first. It takes locks. A build without the `leak-report` feature gives `TALLY_ERROR_UNSUPPORTED`.
 */
tally_status tally_leak_report(tally_leak_visitor visit, void *context);

/** As `tally_leak_report`, printing the lines, or that the feature is off, to standard error. */
tally_status tally_print_leaks(void);

/* End of generated part. */

/* ---- Version --------------------------------------------------------------------------------- */

/* Generated from src/version.rs. */

/** The major version of these headers, which is also the number in the soname. */
#define TALLY_VERSION_MAJOR 0

/** Their minor version. */
#define TALLY_VERSION_MINOR 1

/** Their patch level. */
#define TALLY_VERSION_PATCH 0

/**
 * The version of the library that is running, such as "0.1.0".
 *
 * Result: a static string.
 */
const char *tally_version(void);

/* End of generated part. */

#ifdef __cplusplus
}
#endif

#endif /* TALLY_OBJECTS_H */

/* Strategies. tally.h includes this, and states the rules that hold for every call. */
#ifndef TALLY_STRATEGY_H
#define TALLY_STRATEGY_H

#include "tally_objects.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Generated from src/strategy/mod.rs. */

/** What New, Init, Copy, Assign and Release do. Where one is expected, null means the counted one. */
typedef struct tally_strategy tally_strategy;

/**
 * Describes a runtime with counts of its own, such as COM or GObject. A sized struct.
 *
 * Where releases nest so deeply that the stack runs short, `release` is called after its handle has
 * gone, and before an enclosing release returns. `context` must last until then.
 */
typedef struct tally_foreign_info {
  /** `sizeof(tally_foreign_info)`. */
  size_t struct_size;
  /** Passed to each callback. */
  void *context;
  /** Makes an object with one reference, or returns null. May be null. */
  void *(*create)(const void *type, void *context);
  /** Adds a reference to an object, which is never null. */
  void (*add_ref)(void *object, void *context);
  /** Gives up a reference to an object, which is never null. */
  void (*release)(void *object, void *context);
} tally_foreign_info;

/**
 * A nullable one-word variable. Pass it only to one strategy, and let only that strategy write it.
 * A counted or weak handle may be copied, assigned and released by several threads at once; they read
 * the object through a counted copy. With the other strategies, a write needs the handle to itself.
 * Handles are borrowed by the functions here.
 */
typedef struct tally_handle {
  /** The object, borrowed from the handle, or null. A weak handle's may be dead: upgrade it first. */
  void *object;
} tally_handle;

/**
 * Describes a strategy of your own. A sized struct. Each callback may be null.
 *
 * Where releases nest so deeply that the stack runs short, a handle's old object first goes to a handle
 * of the library's: by Init and Assign if there is an `assign`, and otherwise by moving the word. That
 * handle is released before an enclosing release returns. `context` must last until then.
 */
typedef struct tally_strategy_info {
  /** `sizeof(tally_strategy_info)`. */
  size_t struct_size;
  /** Passed to each callback. */
  void *context;
  /**
   * New: makes an object in a handle that has been through Init. Returns false, with the handle
   * still null, if it could not.
   */
  bool (*create)(tally_handle *dest, const void *type, void *context);
  /** Init: prepares a new handle, which has just been set to null. */
  void (*init)(tally_handle *dest, void *context);
  /** Copy: fills an uninitialised handle, also from a null source. The default copies the word. */
  void (*copy)(tally_handle *dest, const tally_handle *source, void *context);
  /**
   * Assign: as Copy, over a handle whose old object it releases; never called with one handle
   * twice. The default copies to a temporary, swaps the words and releases the temporary, so a
   * strategy that tracks handles by address needs its own.
   */
  void (*assign)(tally_handle *dest, const tally_handle *source, void *context);
  /** Release: gives up the object, if any, and leaves null. The default only stores null. */
  void (*release)(tally_handle *handle, void *context);
} tally_strategy_info;

/**
 * The strategy whose handles each own a count on an object of a `tally_type`.
 *
 * Result: static, never null.
 */
const tally_strategy *tally_strategy_counted(void);

/**
 * The strategy whose handles refer to an object of a `tally_type` without keeping it alive. It has
 * no New: make a handle with `tally_handle_from`, and read it with `tally_handle_upgrade`.
 *
 * Result: static, never null.
 */
const tally_strategy *tally_strategy_weak(void);

/**
 * The strategy whose handles are plain pointers to an object of a `tally_type`, which lives until
 * `tally_manual_free`.
 *
 * Result: static, never null.
 */
const tally_strategy *tally_strategy_manual(void);

/**
 * Makes a strategy whose handles each own one reference in another runtime.
 *
 * Result: to be passed to `tally_strategy_free`; null on failure.
 */
const tally_strategy *tally_strategy_new_foreign(const tally_foreign_info *info);

/**
 * Makes a strategy of your own.
 *
 * Result: to be passed to `tally_strategy_free`; null on failure.
 */
const tally_strategy *tally_strategy_new(const tally_strategy_info *info);

/** Frees a strategy that is no longer in use. Null and the built-in ones are left alone. */
void tally_strategy_free(const tally_strategy *strategy);

/** Init: makes the uninitialised `dest` a null handle. */
tally_status tally_handle_init(const tally_strategy *strategy, tally_handle *dest);

/**
 * New: makes an object in the uninitialised `dest`. `type` is a `tally_type` for the counted and
 * manual strategies; the others pass it to `create`. On failure `dest` is a null handle, with
 * `TALLY_ERROR_NO_MEMORY` if no object was made or `TALLY_ERROR_UNSUPPORTED` if there is no `create`.
 */
tally_status tally_handle_new(const tally_strategy *strategy,
                              tally_handle *dest,
                              const void *type);

/**
 * Copy: makes the uninitialised `dest` refer to the object of `source`, or be null like it. A
 * null `source` pointer is an error, after which `dest` is a null handle.
 */
tally_status tally_handle_copy(const tally_strategy *strategy,
                               tally_handle *dest,
                               const tally_handle *source);

/**
 * As `tally_handle_copy`, from a bare `object` (borrowed, may be null) of a sort that the strategy
 * can manage. This is the explicit conversion between strategies. A dead object that a weak handle
 * still refers to gives a null counted handle, unless its finalizer is running or has kept it.
 */
tally_status tally_handle_from(const tally_strategy *strategy,
                               tally_handle *dest,
                               void *object);

/**
 * Makes the uninitialised `dest` a counted handle to the object of the weak handle `source`. It is
 * a null handle if `source` is one, if the object has died, or after an error. Lock-free.
 */
tally_status tally_handle_upgrade(tally_handle *dest, const tally_handle *source);

/** Assign: as Copy over an initialised `dest`, whose old object is released afterwards. */
tally_status tally_handle_assign(const tally_strategy *strategy,
                                 tally_handle *dest,
                                 const tally_handle *source);

/** Release: makes `handle` null and gives up its object, if it had one. */
tally_status tally_handle_release(const tally_strategy *strategy,
                                  tally_handle *handle);

/**
 * Makes a manual `handle` null and gives up the count that its object, if any, was made with. That
 * destroys the object unless something else counts it. Other manual handles to it then dangle.
 */
tally_status tally_manual_free(tally_handle *handle);

/* End of generated part. */

#ifdef __GNUC__
#define TALLY_INLINE_ static inline __attribute__((unused))
#else
#define TALLY_INLINE_ static inline
#endif

/* The type and the functions that handles of every strategy have. */
#define TALLY_DEFINE_VARIABLE_(name, T, strategy)                                                  \
    typedef struct name {                                                                          \
        tally_handle handle;                                                                       \
    } name;                                                                                        \
    TALLY_INLINE_ tally_status name##_init(name *dest) {                                           \
        return tally_handle_init(strategy, (tally_handle *)dest);                                  \
    }                                                                                              \
    TALLY_INLINE_ tally_status name##_from(name *dest, T *object) {                                \
        return tally_handle_from(strategy, (tally_handle *)dest, object);                          \
    }                                                                                              \
    TALLY_INLINE_ tally_status name##_copy(name *dest, const name *source) {                       \
        return tally_handle_copy(strategy, (tally_handle *)dest, (const tally_handle *)source);    \
    }                                                                                              \
    TALLY_INLINE_ tally_status name##_assign(name *dest, const name *source) {                     \
        return tally_handle_assign(strategy, (tally_handle *)dest, (const tally_handle *)source);  \
    }                                                                                              \
    TALLY_INLINE_ tally_status name##_release(name *dest) {                                        \
        return tally_handle_release(strategy, (tally_handle *)dest);                               \
    }

/**
 * Defines `name`, a handle type for objects of type `T` under `strategy`, an expression that is
 * evaluated at each call. The compiler then keeps handles of different strategies apart. Also
 * defines name_get, which reads the object, and name_init, name_new, name_from, name_copy,
 * name_assign and name_release, which are the functions above without their first argument.
 */
#define TALLY_DEFINE_HANDLE(name, T, strategy)                                                     \
    TALLY_DEFINE_VARIABLE_(name, T, strategy)                                                      \
    TALLY_INLINE_ T *name##_get(const name *source) { return (T *)source->handle.object; }         \
    TALLY_INLINE_ tally_status name##_new(name *dest, const void *type) {                          \
        return tally_handle_new(strategy, (tally_handle *)dest, type);                             \
    }

/**
 * As TALLY_DEFINE_HANDLE, for the weak strategy. In place of name_get and name_new it defines
 * name_upgrade, which makes a handle of the counted type `counted`.
 */
#define TALLY_DEFINE_WEAK_HANDLE(name, T, counted)                                                 \
    TALLY_DEFINE_VARIABLE_(name, T, tally_strategy_weak())                                         \
    TALLY_INLINE_ tally_status name##_upgrade(counted *dest, const name *source) {                 \
        return tally_handle_upgrade((tally_handle *)dest, (const tally_handle *)source);           \
    }

#ifdef __cplusplus
}
#endif

#endif /* TALLY_STRATEGY_H */

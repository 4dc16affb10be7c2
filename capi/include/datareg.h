/*
 * S-Net's registration interface: how a data language describes its types. C11 and C++17.
 *
 * The conventions of tally.h apply. `reg` is borrowed, for one thread at a time; names and tables
 * of callbacks are copied. Apart from `init` and `cleanup`, callbacks may run on any thread and at
 * the same time, and an object may be freed by another thread than the one that made it. All the
 * functions here are set-up calls. The tables are S-Net's, and will not grow.
 */
#ifndef TALLY_DATAREG_H
#define TALLY_DATAREG_H

#include "langif.h"
#include "tally.h"

#ifdef __cplusplus
extern "C" {
#endif

/** Collects languages and types until the runtime starts. The host makes it: see tally_snet.h. */
typedef struct regctx_t regctx_t;

/** The language that has the `BYTES_*` types and can have no others. */
#define SVP_COMMON_LANGUAGE 0u

/** The id of no language. */
#define SVP_NO_LANGUAGE UINT32_MAX

/* Generated from src/snet/languages.rs. */

/** Starts and stops a data language, and serializes its types. Any member may be null. */
typedef struct datamgr_cb {
  /**
   * Called once, by `svp_runtime_start`. What it stores in `*mgrctx`, which starts as null, is
   * passed to the language's other callbacks. Anything but 0 disables the language, and then
   * none of them is called.
   */
  int (*init)(void **mgrctx);
  /** Called once, when the runtime, its boxes and all its EMA and LMA fields are gone. */
  void (*cleanup)(void *mgrctx);
  /**
   * The bytes that `serialize` needs for `data` (borrowed), at most. `objsize` is in elements,
   * and 0 for an LMA type.
   */
  size_t (*getsersize)(void *mgrctx, typeid_t thetype, size_t objsize, const void *data);
  /**
   * Writes `data` (borrowed) to `dstbuf` and returns 0, or anything else to fail. The buffer
   * is zeroed, unaligned and as long as `getsersize` said. All of it is sent.
   */
  int (*serialize)(void *mgrctx,
                   typeid_t thetype,
                   size_t objsize,
                   const void *data,
                   char *dstbuf,
                   size_t bufsize);
  /**
   * The elements (for an LMA type, bytes) that `srcbuf` describes, at most. The runtime checks
   * that against its limit and, for an EMA type, allocates so many.
   */
  size_t (*getdesersize)(void *mgrctx, typeid_t thetype, const char *srcbuf, size_t bufsize);
  /**
   * Rebuilds an object from `srcbuf`, which is unaligned and must not be trusted, and returns
   * 0, or anything else to fail. `*data` and `*objsize` are the object that the runtime
   * allocated, or null and 0. Fill it, or free it and store another. What is in `*data`
   * afterwards is consumed, also on failure: an EMA object of `*objsize` elements, or one count
   * of an LMA object. An object at the offered address is later freed with the offered size, if
   * that is larger: where `free` uses the size, allocate a replacement before freeing the old one.
   */
  int (*deserialize)(void *mgrctx,
                     typeid_t thetype,
                     const char *srcbuf,
                     size_t bufsize,
                     void **data,
                     size_t *objsize);
} datamgr_cb;

/** Storage for an environment-managed (EMA) type: the runtime counts, the language allocates. */
typedef struct ema_typemgr_cb {
  /**
   * Returns a new object (owned) of at least `thesize` elements, or null. It may raise
   * `*realsize`, which starts as `thesize`, to the number that are usable.
   */
  void *(*alloc)(void *langctx, typeid_t thetype, size_t thesize, size_t *realsize);
  /** Frees `data` (consumed). `thesize` is what it was made with, whatever `svp_resize` did. */
  void (*free)(void *langctx, typeid_t thetype, size_t thesize, void *data);
  /**
   * Returns a new object (owned) with the `thesize` elements of `data` (borrowed), or null.
   * If this member is null, `svp_clone` fails.
   */
  void *(*copy)(void *langctx, typeid_t thetype, size_t thesize, void *data);
} ema_typemgr_cb;

/** Counting for a language-managed (LMA) type. Each reference to a field owns one of its counts. */
typedef struct lma_typemgr_cb {
  /** Adds a count to `data` (borrowed). */
  void (*incref)(void *langctx, typeid_t thetype, void *data);
  /** Takes a count from `data` (consumed), and frees it with the last. The result is not used. */
  int (*decref)(void *langctx, typeid_t thetype, void *data);
  /**
   * Returns a copy (owned) of `data` (borrowed), or null. If this member is null, `svp_clone`
   * fails.
   */
  void *(*copy)(void *langctx, typeid_t thetype, void *data);
  /**
   * Returns 1 if `data` (borrowed) has exactly one count, otherwise 0. If this member is null,
   * no field of the type is writable.
   */
  int (*testref)(void *langctx, typeid_t thetype, void *data);
  /**
   * Estimates the bytes of `data` (borrowed), once, when it becomes a field. If this member is
   * null, the size is 0.
   */
  size_t (*getsize)(void *langctx, typeid_t thetype, void *data);
} lma_typemgr_cb;

/**
 * Adds a data language. Serialized fields carry `humanname`, which must be unique and 1 to 255
 * bytes long: processes that exchange records must agree on names, but not on their order.
 *
 * Result: the language's id, or `SVP_NO_LANGUAGE`.
 */
datalangid_t svp_reg_datamgr(struct regctx_t *reg,
                             const struct datamgr_cb *datamgr,
                             const char *humanname);

/**
 * Adds an EMA type to a language from `svp_reg_datamgr`. `thetype` is at least `SVP_FIRST_TYPE`
 * and new in that language. `alloc` and `free` are required. An element counts as one byte.
 */
tally_status svp_reg_ema_typemgr(struct regctx_t *reg,
                                 datalangid_t thelang,
                                 typeid_t thetype,
                                 const char *humanname,
                                 const struct ema_typemgr_cb *tcb);

/**
 * As `svp_reg_ema_typemgr`, for elements of `element_size` bytes. Monitoring and the limit on
 * deserialization are then exact, and `alloc` never sees a size whose bytes overflow.
 */
tally_status svp_reg_ema_typemgr_sized(struct regctx_t *reg,
                                       datalangid_t thelang,
                                       typeid_t thetype,
                                       const char *humanname,
                                       const struct ema_typemgr_cb *tcb,
                                       size_t element_size);

/** Adds an LMA type, as `svp_reg_ema_typemgr` does an EMA one. `incref` and `decref` are required. */
tally_status svp_reg_lma_typemgr(struct regctx_t *reg,
                                 datalangid_t thelang,
                                 typeid_t thetype,
                                 const char *humanname,
                                 const struct lma_typemgr_cb *tcb);

/* End of generated part. */

#ifdef __cplusplus
}
#endif

#endif /* TALLY_DATAREG_H */

/*
 * S-Net's language interface: what box code uses. C11 and C++17.
 *
 * A box is a function that gets a dispatcher and then its inputs, and returns 0 for success. Every
 * call here goes through the dispatcher's table, so box code links against nothing.
 *
 * A field reference is one of:
 *   floating   an input, or a result of svp_new, svp_wrap or svp_clone. It is valid in this run of
 *              the box only. svp_out, svp_release and svp_clone consume it; otherwise it is
 *              released when the box returns.
 *   kept       a result of svp_copyref. It is valid in any box on any thread, until svp_release.
 * References are checked: a null, forged or spent one gives the call's error value.
 *
 * `cb` is borrowed until the box returns, for the thread that runs it. The macros evaluate it more
 * than once. A null `cb` gives the error value; any other failure also logs its cause, and records it
 * for tally_last_error. The standard calls are lock-free, apart from the callbacks that they run.
 *
 * A box must return: no exception, longjmp or pthread_exit may leave it. Its fiber may move to
 * another thread only while the host has suspended it, so a box for such a host keeps nothing of a
 * thread's, not even the address of `errno`, across svp_out.
 *
 * Define SVP_NO_C4SNET to leave out the C4SNet names, for a program that has its own.
 */
#ifndef TALLY_LANGIF_H
#define TALLY_LANGIF_H

#include <stddef.h>
#include <stdint.h>

#if UINTPTR_MAX < UINT64_MAX
#error "langif.h needs 64-bit pointers"
#endif

#ifdef __cplusplus
extern "C" {
#endif

/** The value of a tag. */
typedef int tagval_t;

/** Names one reference to a field. 0 is the null reference. */
typedef uint64_t fieldref_t;

/** Names a type within a data language. */
typedef uint32_t typeid_t;

/** Names a data language within a runtime. */
typedef uint32_t datalangid_t;

/* The types that every language has. Their elements are bytes, and start as zero. */
#define BYTES_UNALIGNED 0u
#define BYTES_SCALAR_ALIGNED 1u /* to 16 bytes */
#define BYTES_CACHE_ALIGNED 2u  /* to 128 bytes */
#define BYTES_PAGE_ALIGNED 3u

/** The lowest id that a language may give a type of its own. */
#define SVP_FIRST_TYPE 4u

/** What svp_getmd gives in place of an id that the box could take for another language's. */
#define SVP_FOREIGN_TYPE UINT32_MAX

/* Log levels. 1 to 7 are taken for the priorities of <syslog.h>, and converted. */
#define SVP_LOG_NOTSET 0
#define SVP_LOG_DEBUG 10
#define SVP_LOG_INFO 20
#define SVP_LOG_WARN 30
#define SVP_LOG_ERROR 40
#define SVP_LOG_FATAL 50

/*
 * Their S-Net names, unless SVP_NO_SHORT_LEVELS is defined. <syslog.h> has a LOG_DEBUG and a
 * LOG_INFO too: its values win, in either order of inclusion, and suit both syslog and svp_log.
 * A logger always receives the SVP_LOG_* values.
 */
#ifndef SVP_NO_SHORT_LEVELS
#ifndef LOG_DEBUG
#define LOG_DEBUG SVP_LOG_DEBUG
#endif
#ifndef LOG_INFO
#define LOG_INFO SVP_LOG_INFO
#endif
#define LOG_NOTSET SVP_LOG_NOTSET
#define LOG_WARN SVP_LOG_WARN
#define LOG_ERROR SVP_LOG_ERROR
#define LOG_FATAL SVP_LOG_FATAL
#endif

#ifdef __GNUC__
#define SVP_PRINTF_(string, first) __attribute__((__format__(__printf__, string, first)))
#else
#define SVP_PRINTF_(string, first)
#endif

/** One run of a box. The runtime's own state follows the member shown, so never copy one. */
typedef struct dispatcher_t {
    const struct svp_api *api;
} dispatcher_t;

/** The calls of a box, each described at its macro. `new_field` is S-Net's `new`. It will not grow. */
typedef struct svp_api {
    int (*out)(dispatcher_t *cb, ...);
    int (*log)(dispatcher_t *cb, int level, const char *format, ...) SVP_PRINTF_(3, 4);
    int (*access)(dispatcher_t *cb, fieldref_t field, void **data);
    int (*getmd)(dispatcher_t *cb, fieldref_t field, size_t *size, typeid_t *type,
                 size_t *realsize);
    int (*release)(dispatcher_t *cb, fieldref_t field);
    fieldref_t (*copyref)(dispatcher_t *cb, fieldref_t field);
    fieldref_t (*clone)(dispatcher_t *cb, fieldref_t field);
    fieldref_t (*new_field)(dispatcher_t *cb, size_t size, typeid_t type);
    int (*resize)(dispatcher_t *cb, fieldref_t field, size_t size);
    fieldref_t (*wrap)(dispatcher_t *cb, typeid_t type, void *data);
} svp_api;

/* Names that end in an underscore are not for users. */
#define SVP_CALL_(cb, entry, error, ...) ((cb) ? ((cb)->api->entry)(__VA_ARGS__) : (error))
#define SVP_FIRST_(a, ...) a
#define SVP_SECOND_(a, b, ...) b
#define SVP_FOURTH_(a, b, c, d, ...) d
#define SVP_APPLY_(macro, ...) macro(__VA_ARGS__)
#define SVP_NO_FOURTH_() ~, SVP_LOG_TEXT_
#define SVP_LOG_TEXT_(cb, level, text) SVP_CALL_(cb, log, -1, cb, level, "%s", text)
#define SVP_LOG_FORMAT_(cb, ...) SVP_CALL_(cb, log, -1, cb, __VA_ARGS__)

/* Keeps the compiler from warning that a null `cb` would leave the box's variables unset. */
static inline int svp_unset_(void *a, void *b, void *c) {
#ifdef __GNUC__
    __asm__ __volatile__("" : : "r"(a), "r"(b), "r"(c) : "memory");
#endif
    return (void)a, (void)b, (void)c, -1;
}

/**
 * int svp_out(dispatcher_t *cb, ...)
 *
 * Sends one record. Pass a `tagval_t` or a `fieldref_t` for each output of the signature; as with
 * printf, nothing can check their number. Floating references are consumed, even if the host
 * refuses the record, and kept ones are borrowed. If one is invalid, none is consumed.
 *
 * If the signature has several variants, first pass the `int` number of one, counted from 1, and
 * then the values of that one.
 *
 * Result: 0, or a negative tally_status. Chain calls with `||`.
 */
#define svp_out(...) SVP_CALL_(SVP_FIRST_(__VA_ARGS__, ~), out, -1, __VA_ARGS__)

/**
 * int svp_log(dispatcher_t *cb, int level, const char *format, ...)
 *
 * Logs one line under the name of the box. `format` (borrowed) is as for printf, and is expanded
 * once. With no argument after it, it is plain text in which `%` means nothing.
 *
 * Result: 0, or a negative tally_status.
 */
#define svp_log(...)                                                                          \
    SVP_APPLY_(SVP_SECOND_, SVP_FOURTH_(__VA_ARGS__, SVP_NO_FOURTH_, ~)(), SVP_LOG_FORMAT_, ~) \
    (__VA_ARGS__)

/**
 * int svp_access(dispatcher_t *cb, fieldref_t field, T **data)
 *
 * Stores the address of the data of `field` (borrowed), unless `data` is null. The data is
 * borrowed for as long as the reference lasts.
 *
 * Result: 1 if it may be written, because this is the only reference and an LMA object has no
 * other count; 0 if it is read-only; -1 on failure, with nothing stored.
 */
#define svp_access(cb, field, data) \
    SVP_CALL_(cb, access, svp_unset_((void *)(data), NULL, NULL), cb, field, (void **)(data))

/**
 * int svp_getmd(dispatcher_t *cb, fieldref_t field, size_t *size, typeid_t *type, size_t *realsize)
 *
 * Describes `field` (borrowed) through the pointers that are not null. Sizes are in elements, and
 * `realsize` is the most that svp_resize accepts. For an LMA type both are what `getsize` said.
 *
 * Each language numbers its own types. So the id of another language's type is given only if no
 * second language has it, and otherwise as SVP_FOREIGN_TYPE (or, should the box's language have that,
 * the highest that it has not). svp_getlang, in tally_snet.h, gives the language and the real id.
 *
 * Result: as for svp_access.
 */
#define svp_getmd(cb, field, size, type, realsize) \
    SVP_CALL_(cb, getmd, svp_unset_(size, type, realsize), cb, field, size, type, realsize)

/**
 * int svp_release(dispatcher_t *cb, fieldref_t field)
 *
 * Ends `field` (consumed, floating or kept). The data is freed with its last reference.
 *
 * Result: 0, or -1 on failure.
 */
#define svp_release(cb, field) SVP_CALL_(cb, release, -1, cb, field)

/**
 * fieldref_t svp_copyref(dispatcher_t *cb, fieldref_t field)
 *
 * A floating `field` becomes the kept reference, and its old name works until the box returns.
 * A kept one is borrowed, and gets a second.
 *
 * Result: kept, so nothing releases it for you, even if the box fails; 0 on failure.
 */
#define svp_copyref(cb, field) SVP_CALL_(cb, copyref, 0, cb, field)

/**
 * fieldref_t svp_clone(dispatcher_t *cb, fieldref_t field)
 *
 * Copies the data into a new field. A floating `field` is consumed, and a kept one borrowed.
 *
 * Result: floating; 0 on failure, with `field` as it was, and so still not to be written if shared.
 */
#define svp_clone(cb, field) SVP_CALL_(cb, clone, 0, cb, field)

/**
 * fieldref_t svp_new(dispatcher_t *cb, size_t size, typeid_t type)
 *
 * Makes a writable field of `size` elements, of a `BYTES_*` type or an EMA type of the box's
 * language.
 *
 * Result: floating; 0 on failure.
 */
#define svp_new(cb, size, type) SVP_CALL_(cb, new_field, 0, cb, size, type)

/**
 * int svp_resize(dispatcher_t *cb, fieldref_t field, size_t size)
 *
 * Changes the size of `field` (borrowed), without moving its data.
 *
 * Result: 0; 1 if it is read-only; -1 for a size beyond `realsize`, an LMA type or another failure.
 */
#define svp_resize(cb, field, size) SVP_CALL_(cb, resize, -1, cb, field, size)

/**
 * fieldref_t svp_wrap(dispatcher_t *cb, typeid_t type, void *data)
 *
 * Makes a field of an object of an LMA type of the box's language. One count of `data` is
 * consumed, but only on success.
 *
 * Result: floating; 0 on failure.
 */
#define svp_wrap(cb, type, data) SVP_CALL_(cb, wrap, 0, cb, type, data)

/* ---- C4SNet: the older interface, with the dispatcher added as first argument ---------------- */

#ifndef SVP_NO_C4SNET

/** A pointer to this is a `fieldref_t` in disguise, and may stand for one as a box's parameter. */
typedef struct c4snet_data_t c4snet_data_t;
typedef typeid_t c4snet_type_t;

/** svp_out, which also accepts a `c4snet_data_t *` for a field. */
#define C4SNetOut svp_out

/** svp_wrap, so `type` is an LMA type. `size` is not used. Result: floating; null on failure. */
static inline c4snet_data_t *C4SNetCreate(dispatcher_t *cb, c4snet_type_t type, size_t size,
                                          void *data) {
    (void)size;
    return (c4snet_data_t *)(uintptr_t)svp_wrap(cb, type, data);
}

/** svp_release: `field` is consumed. */
static inline void C4SNetFree(dispatcher_t *cb, c4snet_data_t *field) {
    (void)svp_release(cb, (uintptr_t)field);
}

/** The data (borrowed) of `field` (borrowed); null on failure. */
static inline void *C4SNetGetData(dispatcher_t *cb, c4snet_data_t *field) {
    void *data = NULL;
    (void)svp_access(cb, (uintptr_t)field, &data);
    return data;
}

/** svp_new, which also stores the data's address, or null. Result: floating; null on failure. */
static inline c4snet_data_t *C4SNetAlloc(dispatcher_t *cb, c4snet_type_t type, size_t size,
                                         void **data) {
    c4snet_data_t *field = (c4snet_data_t *)(uintptr_t)svp_new(cb, size, type);
    if (data) *data = field ? C4SNetGetData(cb, field) : NULL;
    return field;
}

/** The size in elements of `field` (borrowed); 0 on failure. */
static inline size_t C4SNetSizeof(dispatcher_t *cb, c4snet_data_t *field) {
    size_t size = 0;
    (void)svp_getmd(cb, (uintptr_t)field, &size, NULL, NULL);
    return size;
}

#endif /* SVP_NO_C4SNET */

#ifdef __cplusplus
}
#endif

#endif /* TALLY_LANGIF_H */

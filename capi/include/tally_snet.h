/*
 * Hosting S-Net boxes: runtimes, records, boxes, serialization and monitoring. C11 and C++17.
 *
 * The conventions of tally.h apply, and langif.h explains floating and kept references. Arguments
 * called `runtime`, `reg`, `cb` and `context` are borrowed unless a function says otherwise.
 * Making a runtime, registering a box and monitoring are set-up calls. Boxes and sinks are callbacks.
 */
#ifndef TALLY_SNET_H
#define TALLY_SNET_H

#include <stdarg.h>

#include "datareg.h"

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Errors, beyond those of tally.h --------------------------------------------------------- */

/* Generated from src/snet/abi/errors.rs. */

/** The field reference is null, forged, released, or floats in another activation. */
#define SVP_ERROR_BAD_REFERENCE -100

/** The field is shared, so it cannot be changed. */
#define SVP_ERROR_READ_ONLY -101

/** The language has no type with this id. */
#define SVP_ERROR_UNKNOWN_TYPE -102

/** No language has this id or name. */
#define SVP_ERROR_UNKNOWN_LANGUAGE -103

/** An EMA call was made on an LMA type, or the reverse. */
#define SVP_ERROR_WRONG_API -104

/** The language cannot be used, because its `init` failed. */
#define SVP_ERROR_INIT_FAILED -105

/** A data manager's `serialize` or `deserialize` failed. */
#define SVP_ERROR_MANAGER_FAILED -106

/** The values differ from the signature in number or kind, or it has no such variant. */
#define SVP_ERROR_MISMATCH -107

/** The box returned something other than 0. */
#define SVP_ERROR_BOX_FAILED -108

/** The host's sink or writer returned something other than 0, or there is no sink. */
#define SVP_ERROR_REFUSED -109

/** Serialized data ends before what it announces. */
#define SVP_ERROR_TRUNCATED -110

/** Serialized data is not in the format. */
#define SVP_ERROR_MALFORMED -111

/* End of generated part. */

/* ---- Runtimes -------------------------------------------------------------------------------- */

/* Generated from src/snet/host/runtime.rs. */

/** A set of data languages and types. Any number of threads may use it at once. */
typedef struct svp_runtime svp_runtime;

/**
 * Receives one line. `source` names the box, type or language that it is about. Both strings are
 * borrowed and in UTF-8, and neither is a format. Several threads may call it at once.
 */
typedef void (*svp_logger)(int level, const char *source, const char *message, void *context);

/**
 * Begins a runtime. Pass the result to each language's start-up code, one thread at a time.
 *
 * Result: owned, for `svp_runtime_start` or `svp_reg_free`; null on failure.
 */
regctx_t *svp_reg_new(void);

/** Abandons `reg` (consumed; may be null) without calling any `init` or `cleanup`. */
void svp_reg_free(regctx_t *reg);

/**
 * Sends every line to `logger`. Without one, those from `SVP_LOG_WARN` up go to standard error.
 * `context` is borrowed until the runtime, its boxes and its EMA and LMA fields are gone.
 */
tally_status svp_reg_logger(regctx_t *reg, svp_logger logger, void *context);

/** Sets how many bytes one call may allocate when deserializing. The default is 1 GiB. */
tally_status svp_reg_deserialize_limit(regctx_t *reg, size_t bytes);

/**
 * Ends `reg` (consumed) and calls each language's `init`, in the order of registration. One that
 * fails is logged and disables only its language: see `svp_language_status`.
 *
 * Result: owned, for `svp_runtime_free`; null on failure.
 */
struct svp_runtime *svp_runtime_start(regctx_t *reg);

/**
 * Gives up `runtime` (consumed; may be null). Its boxes and fields stay usable, and each
 * language's `cleanup` waits for them. It may take a lock.
 */
void svp_runtime_free(struct svp_runtime *runtime);

/** `TALLY_OK`, `SVP_ERROR_UNKNOWN_LANGUAGE` or `SVP_ERROR_INIT_FAILED`. */
tally_status svp_language_status(const struct svp_runtime *runtime, datalangid_t language);

/**
 * Lends `body` a dispatcher in `language`, so that the host can make every call of a box but
 * `svp_out`. What still floats when it returns is released. If it returns anything but 0, the
 * result is `SVP_ERROR_BOX_FAILED`.
 */
tally_status svp_with_dispatcher(const struct svp_runtime *runtime,
                                 datalangid_t language,
                                 int (*body)(dispatcher_t *cb, void *context),
                                 void *context);

/* End of generated part. */

/* ---- Monitoring ------------------------------------------------------------------------------ */

/* Generated from src/snet/host/monitoring.rs. */

/** The live fields of one type, or those that one box made. Later versions may add members. */
typedef struct svp_usage_line {
  /** The size of this struct in the library. */
  size_t struct_size;
  /** The name of the type or the box. */
  const char *name;
  /** The type's language; `SVP_NO_LANGUAGE` for a box. */
  datalangid_t language;
  /** The type's id; 0 for a box. */
  typeid_t thetype;
  /** How many there are, however many references each has. */
  size_t fields;
  /** The bytes of their data. */
  size_t bytes;
} svp_usage_line;

/** Receives one `line`, which is valid, with its name, during the call. */
typedef void (*svp_usage_visitor)(const struct svp_usage_line *line, void *context);

/**
 * Stores the number of live fields and the bytes of their data, where those pointers are not
 * null. The figures are exact while no field is being made or freed. This takes a lock, but
 * never delays a box.
 */
tally_status svp_usage(const svp_runtime *runtime, size_t *fields, size_t *bytes);

/** As `svp_usage`, for each type, by language and then id. No lock is held during `visit`. */
tally_status svp_usage_by_type(const svp_runtime *runtime, svp_usage_visitor visit, void *context);

/**
 * As `svp_usage_by_type`, by who made the fields, wherever they are now: "host", and then each box
 * in the order of registration.
 */
tally_status svp_usage_by_box(const svp_runtime *runtime, svp_usage_visitor visit, void *context);

/* End of generated part. */

/* ---- Records --------------------------------------------------------------------------------- */

/* Generated from src/snet/host/records.rs. */

/**
 * Tags and fields, in the order of a signature. It owns one reference to each of its fields.
 * Any thread may use it, and several may read it at once.
 */
typedef struct svp_record svp_record;

/**
 * Makes a record with no values.
 *
 * Result: owned, for `svp_box_run` or `svp_record_free`; null on failure.
 */
struct svp_record *svp_record_new(void);

/**
 * Makes a record that shares the fields of `record` (borrowed).
 *
 * Result: owned; null on failure.
 */
struct svp_record *svp_record_copy(const struct svp_record *record);

/** Frees `record` (consumed; may be null) and releases its fields. */
void svp_record_free(struct svp_record *record);

/** Appends a tag to `record` (borrowed). */
tally_status svp_record_add_tag(struct svp_record *record, tagval_t tag);

/** Appends to `record` (borrowed) a new field of a `BYTES_*` type, with a copy of `size` `bytes`. */
tally_status svp_record_add_bytes(struct svp_record *record,
                                  const svp_runtime *runtime,
                                  const void *bytes,
                                  size_t size,
                                  typeid_t thetype);

/**
 * Appends to `record` (borrowed) the field of `reference` (consumed, floating or kept, unless
 * `record` or `cb` is refused).
 */
tally_status svp_record_add_field(struct svp_record *record,
                                  dispatcher_t *cb,
                                  fieldref_t reference);

/**
 * Appends to `record` the value at `index` of `source`, sharing it if it is a field. Both are
 * borrowed, and they may be the same.
 */
tally_status svp_record_add_from(struct svp_record *record,
                                 const struct svp_record *source,
                                 size_t index);

/** The number of values in `record` (borrowed); 0 on failure. */
size_t svp_record_length(const struct svp_record *record);

/**
 * Stores the tag at `index` of `record` (borrowed), unless `tag` is null. A field there gives
 * `SVP_ERROR_MISMATCH`.
 */
tally_status svp_record_tag(const struct svp_record *record, size_t index, tagval_t *tag);

/**
 * As `svp_access`, for the field at `index` of `record` (borrowed). The data is borrowed from the
 * record, and a result of 1 allows writing only while no other thread uses the record.
 */
int svp_record_access(const struct svp_record *record, size_t index, void **data);

/**
 * As `svp_getmd`, for the field at `index` of `record` (borrowed). The type is the id in the
 * language that `svp_record_getlang` gives: with several languages, check both.
 */
int svp_record_getmd(const struct svp_record *record,
                     size_t index,
                     size_t *size,
                     typeid_t *thetype,
                     size_t *realsize);

/**
 * The language of the type of the field at `index` of `record` (borrowed), in the runtime that made
 * the field: `SVP_COMMON_LANGUAGE` for bytes.
 *
 * Result: the language's id; `SVP_NO_LANGUAGE` on failure.
 */
datalangid_t svp_record_getlang(const struct svp_record *record, size_t index);

/**
 * Makes another reference to the field at `index` of `record` (borrowed).
 *
 * Result: floating in `cb`; 0 on failure.
 */
fieldref_t svp_record_field(const struct svp_record *record, size_t index, dispatcher_t *cb);

/* End of generated part. */

/* ---- Boxes ----------------------------------------------------------------------------------- */

/** One input or output. The signature decides which member is meant. */
typedef union svp_value {
    tagval_t tag;
    fieldref_t field;
    void *object; /* for an input marked with a star */
} svp_value;

/** Casts a box function for `svp_box_register`. */
#define SVP_BOX(function) ((svp_box_fn)(function))

/* Generated from src/snet/calls/room.rs. */

/** The most inputs, and the most outputs of one variant, in a signature. */
#define SVP_MAX_VALUES 127

/* End of generated part. */

/* Generated from src/snet/host/boxes.rs. */

/** A registered box. Any number of threads may run it at once. */
typedef struct svp_box svp_box;

/** Any box function, cast with `SVP_BOX`. */
typedef void (*svp_box_fn)(void);

/** A box that gets its inputs as an array (borrowed), in the members that its signature implies. */
typedef int (*svp_array_box_fn)(dispatcher_t *cb, const svp_value *inputs, size_t count);

/**
 * Receives one `output` (owned, whatever it returns) while the box waits in `svp_out`. It may run
 * boxes, this one included, but an `svp_out` on the waiting dispatcher gives `TALLY_ERROR_INVALID`.
 * If it returns anything but 0, the box's `svp_out` gives `SVP_ERROR_REFUSED`.
 */
typedef int (*svp_sink)(svp_record *output, void *context);

/**
 * As `svp_sink`, with the box that waits, for `svp_suspend`, and the number of the record's variant
 * in its signature, counted from 1.
 */
typedef int (*svp_routing_sink)(dispatcher_t *cb, int variant, svp_record *output, void *context);

/**
 * Registers `function` as a box whose type ids are those of `language`. This takes a lock, and
 * the box's counters last as long as the runtime: register once and run many times.
 *
 * `signature` has the form `{image, *model, <level>} -> {thumbnail} | {<#failed>}`, where `|`
 * separates output variants and parentheses may stand for braces. The function returns `int`
 * and takes a `dispatcher_t *`, then one parameter for each input, up to 16 (7 on Apple silicon):
 *   `<name>`  a `tagval_t`, as is a binding tag, `<#name>`;
 *   `name`    a floating `fieldref_t`;
 *   `*name`   a pointer (owned) to an object of any LMA type of `language`.
 *
 * `data` is borrowed while the box runs, for `svp_box_data`.
 *
 * Result: owned, for `svp_box_free`; null on failure.
 */
struct svp_box *svp_box_register(const svp_runtime *runtime,
                                 const char *name,
                                 datalangid_t language,
                                 const char *signature,
                                 svp_box_fn function,
                                 void *data);

/** As `svp_box_register`, for interpreters and for boxes with up to `SVP_MAX_VALUES` inputs. */
struct svp_box *svp_box_register_array(const svp_runtime *runtime,
                                       const char *name,
                                       datalangid_t language,
                                       const char *signature,
                                       svp_array_box_fn function,
                                       void *data);

/** Frees `thebox` (consumed; may be null), which no thread may be running. It may take a lock. */
void svp_box_free(struct svp_box *thebox);

/**
 * Runs `thebox` (borrowed) on `input` (consumed), in an activation of its own on this thread, and
 * passes each record that it outputs to `sink`. However the box ends, whatever still floats is
 * released. An EMA or LMA input from another runtime, whose ids mean nothing here, gives
 * `SVP_ERROR_UNKNOWN_TYPE`.
 *
 * Result: `SVP_ERROR_BOX_FAILED`, with the code in the message, if the box returns anything but
 * 0. With any other error, such as `SVP_ERROR_MISMATCH`, it has not run.
 */
tally_status svp_box_run(const struct svp_box *thebox,
                         svp_record *input,
                         svp_sink sink,
                         void *context);

/**
 * As `svp_box_run`, with the box's calls going through a copy of `api`. Null entries, or a null
 * table, stand for the standard ones. An override finds `context` with `svp_run_context`.
 */
tally_status svp_box_run_with(const struct svp_box *thebox,
                              const svp_api *api,
                              svp_record *input,
                              svp_sink sink,
                              void *context);

/** As `svp_box_run_with`, for a `sink` that routes records by their variant or switches tasks. */
tally_status svp_box_run_routed(const struct svp_box *thebox,
                                const svp_api *api,
                                svp_record *input,
                                svp_routing_sink sink,
                                void *context);

/* End of generated part. */

/* Generated from src/snet/calls/dispatcher.rs. */

/**
 * The `data` that the running box was registered with.
 *
 * Result: borrowed; null outside a box.
 */
void *svp_box_data(const dispatcher_t *cb);

/**
 * The `context` of the `svp_box_run`, or its like, or of the `svp_with_dispatcher` that made `cb`.
 *
 * Result: borrowed.
 */
void *svp_run_context(const dispatcher_t *cb);

/**
 * What `out` takes, with a `t` for each tag and an `f` for each field. For a box with several
 * variants it is "v": the number of a variant, and then what `svp_variant_kinds` says.
 *
 * Result: borrowed until the box returns; null on failure.
 */
const char *svp_output_kinds(const dispatcher_t *cb);

/**
 * The values of one output `variant`, counted from 1, with a `t` for each tag and an `f` for each
 * field. A number that the signature lacks gives `SVP_ERROR_MISMATCH`.
 *
 * Result: borrowed until the box returns; null on failure.
 */
const char *svp_variant_kinds(const dispatcher_t *cb, int variant);

/**
 * The language of the type of `field` (borrowed): `SVP_COMMON_LANGUAGE` for bytes. Unless `thetype`
 * is null it gets the type's id in that language, also where `svp_getmd` hides it. A type of another
 * runtime gives `SVP_ERROR_UNKNOWN_TYPE`.
 *
 * Result: the language's id; `SVP_NO_LANGUAGE` on failure.
 */
datalangid_t svp_getlang(dispatcher_t *cb,
                         fieldref_t field,
                         typeid_t *thetype);

/**
 * Takes a box off this thread, as a fiber must before it moves to another, and should before it
 * waits. Call it in a sink, an override or the box, but not in a data language's callback or the
 * logger, and for each box and activation on the fiber. Its references stay as they are, but until
 * `svp_resume` every call with `cb` gives `TALLY_ERROR_WRONG_THREAD`. If the thread is then in no
 * activation, its parked counts are settled.
 */
tally_status svp_suspend(dispatcher_t *cb);

/**
 * Puts a suspended box on this thread, which must be the one that now runs its fiber. Any other box
 * gives `TALLY_ERROR_INVALID`. The caller must order this call after the suspension, as a
 * scheduler's queue does.
 */
tally_status svp_resume(dispatcher_t *cb);

/* End of generated part. */

/* ---- The standard calls, for overrides to build on ------------------------------------------- */

/* Generated from src/snet/calls/standard.rs. */

/**
 * The table that boxes get by default. An override calls its entries for the standard behaviour.
 *
 * Result: static, never null.
 */
const svp_api *svp_standard_api(void);

/**
 * The standard `out`, with one element of `values` for each output of the signature, after the
 * variant's number, as a tag, if there are several. Floating references among them are consumed
 * and kept ones borrowed, as for `svp_out`.
 */
tally_status svp_standard_out_array(dispatcher_t *cb, const svp_value *values, size_t count);

/** The standard `log`, for a `message` (borrowed) that is not a format. */
tally_status svp_standard_log_text(dispatcher_t *cb, int level, const char *message);

/* End of generated part. */

/** The standard `out`, for an override that has its arguments in a `va_list`. */
tally_status svp_standard_vout(dispatcher_t *cb, va_list values);

/**
 * The same for one `variant`, counted from 1, whether or not there are others. A program's own
 * `C4SNetOut(hnd, variant, ...)` can be this.
 */
tally_status svp_standard_vout_variant(dispatcher_t *cb, int variant, va_list values);

/** The standard `log`, for an override that has its arguments in a `va_list`. */
tally_status svp_standard_vlog(dispatcher_t *cb, int level, const char *format, va_list arguments)
    SVP_PRINTF_(3, 0);

/* ---- Serialization --------------------------------------------------------------------------- */

/* Generated from src/snet/host/wire.rs. */

/** Receives a whole message (borrowed), once. Anything but 0 gives `SVP_ERROR_REFUSED`. */
typedef int (*svp_writer)(const void *bytes, size_t size, void *context);

/**
 * Passes `record` (borrowed) to `writer`, in a form that any machine can read. A type whose
 * language has no serializer gives `TALLY_ERROR_UNSUPPORTED`.
 */
tally_status svp_serialize_record(const svp_runtime *runtime,
                                  const svp_record *record,
                                  svp_writer writer,
                                  void *context);

/**
 * Rebuilds a record from exactly one message of `svp_serialize_record`. The `bytes` (borrowed)
 * need not be trusted: lengths are checked before anything is allocated, and a message that needs
 * more than `svp_reg_deserialize_limit` gives `TALLY_ERROR_OVERFLOW`.
 *
 * Result: owned; null on failure.
 */
svp_record *svp_deserialize_record(const svp_runtime *runtime, const void *bytes, size_t size);

/** As `svp_serialize_record`, for the field of `reference` (borrowed, floating or kept). */
tally_status svp_serialize_field(dispatcher_t *cb,
                                 fieldref_t reference,
                                 svp_writer writer,
                                 void *context);

/**
 * As `svp_deserialize_record`, for a message of `svp_serialize_field`.
 *
 * Result: floating in `cb`; 0 on failure.
 */
fieldref_t svp_deserialize_field(dispatcher_t *cb, const void *bytes, size_t size);

/* End of generated part. */

#ifdef __cplusplus
}
#endif

#endif /* TALLY_SNET_H */

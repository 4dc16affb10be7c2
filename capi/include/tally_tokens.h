/* Tokens and ports. tally.h includes this, and states the rules that hold for every call. */
#ifndef TALLY_TOKENS_H
#define TALLY_TOKENS_H

#include "tally_objects.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Generated from src/tokens/mod.rs. */

/** An event that is too early moves to the earliest time that the spacing allows. */
#define TALLY_SPACING_DEFER 0

/** An event that is too early is dropped. */
#define TALLY_SPACING_DROP 1

/**
 * An event that is too early gives its token to the previous event, if that is still pending.
 * Otherwise it is deferred.
 */
#define TALLY_SPACING_REPLACE 2

/** An event that is too early keeps its tag, and the previous event is dropped if it is still pending. */
#define TALLY_SPACING_UPDATE 3

/**
 * An output and its template token. A call that takes it as `const` may run on several threads at
 * once; any other call needs the port to itself, and invalidates what was borrowed from it.
 */
typedef struct tally_port tally_port;

/** Events in tag order. One thread at a time may use it; others go through a `tally_scheduler`. */
typedef struct tally_queue tally_queue;

/** Puts events on a queue. Any number of threads may use one at once, and it may outlive its queue. */
typedef struct tally_scheduler tally_scheduler;

/**
 * A counted payload: an array of elements, or a single one. Any thread may read it. Only the
 * results of `tally_port_new_array` and `tally_port_writable` may be written.
 */
typedef struct tally_token tally_token;

/**
 * Schedules events of which no two share a tag: each goes at least one microstep after the trigger's
 * pending events of the same time. Any number of threads may use one at once, and it may outlive its
 * queue. The queue carries out the calls in order, in its next `tally_queue_next_tag` or
 * `tally_queue_advance`, and releases the tokens of displaced events there.
 */
typedef struct tally_trigger tally_trigger;

/**
 * Describes payloads. A sized struct. Give callbacks for elements or for whole payloads, not both;
 * each may be null. They run on any thread, and must not use the port or queue that runs them.
 * A payload with a destructor and no copier is never copied: the call that needs a copy fails.
 */
typedef struct tally_payload_info {
  /** `sizeof(tally_payload_info)`. */
  size_t struct_size;
  /** The bytes in one element; not 0. */
  size_t element_size;
  /** Releases what one element owns. The library frees the storage afterwards. */
  void (*destroy_element)(void *element, void *context);
  /**
   * Copies one element to uninitialised memory, and returns false if it could not. The default,
   * if there is no `destroy_element`, copies bytes.
   */
  bool (*copy_element)(void *dest, const void *source, void *context);
  /**
   * Destroys a whole payload, storage and all. The default is `free`. With this set, the
   * payloads that the library makes come from `malloc` and not from the recycle bins.
   */
  void (*destroy_payload)(void *value, size_t length, void *context);
  /**
   * Returns a copy of a whole payload, fit for `destroy_payload` or its default, or null if it
   * could not. The default, if there is no `destroy_payload`, copies bytes.
   */
  void *(*copy_payload)(const void *value, size_t length, void *context);
  /** Passed to each callback, for as long as a token has this description. */
  void *context;
} tally_payload_info;

/** A point in logical time. Tags are ordered by `time`, then by `microstep`. */
typedef struct tally_tag {
  /** Time since the start, in a unit that the host chooses. */
  uint64_t time;
  /** Orders the tags that share a time. */
  uint64_t microstep;
} tally_tag;

/**
 * Makes a token that belongs to no port, say to schedule it. It takes over `length` elements at
 * `value`, as `tally_port_set` does; on failure they are still the caller's.
 *
 * Result: owned; null on failure.
 */
const tally_token *tally_token_new(const tally_payload_info *info,
                                          void *value,
                                          size_t length);

/**
 * As `tally_token_new`, for a payload with a count of its own: see `tally_port_set_counted`.
 *
 * Result: owned; null on failure.
 */
const tally_token *tally_token_new_counted(const tally_payload_info *info,
                                                  void *value,
                                                  size_t length);

/**
 * The payload of `token` (borrowed), or null for null. Wait-free.
 *
 * Result: borrowed from the token.
 */
void *tally_token_value(const tally_token *token);

/** The number of elements in `token` (borrowed), or 0 for null. Wait-free. */
size_t tally_token_length(const tally_token *token);

/** The count of `token` (borrowed), or 0 for null; for tests and debugging. */
size_t tally_token_count(const tally_token *token);

/**
 * Adds a count to `token` (borrowed, may be null), so that no port reuses it. Lock-free.
 *
 * Result: `token`, owned.
 */
const tally_token *tally_token_retain(const tally_token *token);

/** Gives up a count on `token` (consumed, may be null). The last one destroys the payload. */
void tally_token_release(const tally_token *token);

/**
 * Makes an absent port that feeds `destinations` inputs.
 *
 * Result: to be passed to `tally_port_free`; null on failure.
 */
tally_port *tally_port_new(const tally_payload_info *info, size_t destinations);

/** Frees `port` (may be null) and releases its template token. */
void tally_port_free(tally_port *port);

/**
 * Sends the `length` elements at `value`: in the template token if the port has its only count,
 * and otherwise in a new one. The token takes them over; on failure they are still the caller's and
 * the port is as it was. `value` comes from `malloc`, unless `destroy_payload` says otherwise, and
 * may be null if `length` is 0.
 *
 * Passing the pointer that the template already holds takes over nothing and frees nothing;
 * `TALLY_ERROR_INVALID` if that would change the length of a shared token. Elements that a new length
 * adds or removes are the caller's to make or destroy. To send any other token's payload, forward the
 * token. To hand over a count with each send, use `tally_port_set_counted`.
 */
tally_status tally_port_set(tally_port *port,
                            void *value,
                            size_t length);

/**
 * As `tally_port_set`, for a payload with a count of its own. Each call that succeeds takes over one
 * count, even on the pointer that the template already holds, and `destroy_payload` is called once to
 * give it back. Any number of tokens may hold the payload, so a mutable input always gets a copy.
 *
 * `TALLY_ERROR_INVALID` if the port has no `destroy_payload`, or its template owns `value` without one.
 */
tally_status tally_port_set_counted(tally_port *port,
                                    void *value,
                                    size_t length);

/**
 * Sends `length` zeroed elements, aligned as `malloc` aligns. Unless the type has a
 * `destroy_payload`, they come from the recycle bins, and an unshared array of the same length is
 * reused in place.
 *
 * Result: the elements, to be filled in before the token is shared; borrowed from the port. Null
 * on failure, with the port as it was.
 */
void *tally_port_new_array(tally_port *port, size_t length);

/**
 * Sends `token` (borrowed), which becomes the template and keeps its own callbacks. Copies nothing.
 * `TALLY_ERROR_INVALID` if its element size is not the port's.
 */
tally_status tally_port_forward(tally_port *port, const tally_token *token);

/**
 * The token sent at this tag. Wait-free.
 *
 * Result: borrowed from the port. Null, with no error, if the port is absent.
 */
const tally_token *tally_port_token(const tally_port *port);

/**
 * A token for a mutable input, whose payload may be written until the token is shared. It is the
 * port's own when the port has one destination and the count is 1, unless the payload has a count of
 * its own. Otherwise it is a copy, which the activation `tag` releases when it ends;
 * `TALLY_ERROR_UNSUPPORTED` if the payload has a destructor and no copier.
 *
 * Result: borrowed from the port or from `tag`. Null on failure, and with no error if the port is
 * absent.
 */
const tally_token *tally_port_writable(const tally_port *port,
                                              tally_activation *tag);

/** Makes the port absent. The template and its payload stay until the next send. Wait-free. */
tally_status tally_port_end_tag(tally_port *port);

/**
 * Makes an empty queue that stands at the tag (0, 0).
 *
 * Result: to be passed to `tally_queue_free`; null on failure.
 */
tally_queue *tally_queue_new(void);

/** Frees `queue` (may be null) and releases the tokens of all its events. */
void tally_queue_free(tally_queue *queue);

/**
 * Makes a scheduler for `queue`.
 *
 * Result: to be passed to `tally_scheduler_free`; null on failure.
 */
tally_scheduler *tally_scheduler_new(const tally_queue *queue);

/** Frees `scheduler` (may be null). The events that it scheduled stay. */
void tally_scheduler_free(tally_scheduler *scheduler);

/**
 * Schedules an event at `delay` after the queue's current tag; 0 means the next microstep. The
 * event takes a count on `token` (borrowed, may be null). `trigger` is only handed back: to
 * keep one source's events apart, or to cancel them, use a `tally_trigger`.
 *
 * `TALLY_ERROR_OVERFLOW` if the time would overflow; `TALLY_ERROR_INVALID` if the queue is gone.
 */
tally_status tally_schedule(const tally_scheduler *scheduler,
                            uint64_t delay,
                            void *trigger,
                            const tally_token *token);

/**
 * As `tally_schedule`, at `tag`. `TALLY_ERROR_INVALID` if its time is already past. If the queue
 * has reached `tag` by the time that it sees the event, the event moves to the next microstep.
 */
tally_status tally_schedule_at(const tally_scheduler *scheduler,
                               tally_tag tag,
                               void *trigger,
                               const tally_token *token);

/**
 * Whether any event is pending. If so, stores the earliest tag in `*tag` (may be null).
 * Wait-free, apart from releasing the events that triggers have displaced or cancelled.
 */
bool tally_queue_next_tag(tally_queue *queue, tally_tag *tag);

/**
 * Ends the current tag, moves to the earliest pending one and stores it in `*tag` (may be null).
 * Returns false if no event is pending. Allocates nothing.
 */
bool tally_queue_advance(tally_queue *queue, tally_tag *tag);

/**
 * Reads the next event of the current tag, in order of scheduling, or returns false after the last.
 * Stores its trigger in `*trigger` and its token, borrowed until the tag ends, in `*token`; both
 * pointers may be null. Wait-free.
 */
bool tally_queue_next_event(tally_queue *queue,
                            void **trigger,
                            const tally_token **token);

/** Releases the events of the current tag, read or not, without waiting for the next advance. */
tally_status tally_queue_end_tag(tally_queue *queue);

/**
 * Makes a trigger on the queue of `scheduler` (borrowed). `tally_queue_next_event` gives `label` as
 * the trigger of its events. `policy`, a `TALLY_SPACING_*` value, applies to an event whose time is
 * less than `min_spacing` after that of the event before it; with a spacing of 0 it never applies.
 *
 * Result: to be passed to `tally_trigger_free`; null on failure.
 */
tally_trigger *tally_trigger_new(const tally_scheduler *scheduler,
                                        void *label,
                                        uint64_t min_spacing,
                                        int policy);

/** Frees `trigger` (may be null). The events that it scheduled stay. */
void tally_trigger_free(tally_trigger *trigger);

/** As `tally_schedule`, under the trigger's rules. It is no error if the policy drops the event. */
tally_status tally_trigger_schedule(const tally_trigger *trigger,
                                    uint64_t delay,
                                    const tally_token *token);

/** As `tally_schedule_at`, under the trigger's rules. It is no error if the policy drops the event. */
tally_status tally_trigger_schedule_at(const tally_trigger *trigger,
                                       tally_tag tag,
                                       const tally_token *token);

/**
 * Cancels the events that `trigger` scheduled before this call, and whose tag the queue has not
 * reached. The spacing then counts from the last event that was delivered. Lock-free.
 * With `TALLY_ERROR_NO_MEMORY`, nothing is cancelled.
 */
tally_status tally_trigger_cancel(const tally_trigger *trigger);

/* End of generated part. */

#ifdef __cplusplus
}
#endif

#endif /* TALLY_TOKENS_H */

/*
 * atsrtu as a C library. Link with -latsrtu. Licence: MIT OR Apache-2.0.
 *
 * Threads
 *   - Any thread may make any call, and several may use one site at once.
 *   - atsrtu_close is the exception: first let every other call on that site return.
 *   - Each event goes to one caller of atsrtu_wait, so wait on one thread if order matters.
 *   - atsrtu_open, atsrtu_close, atsrtu_command and atsrtu_wait block. No other call waits for I/O,
 *     unless your logger does.
 *   - The last error is kept for each thread.
 *   - Make no call from a signal handler, from the logger, or in the child of a fork. Do not cancel a
 *     thread that is in a call, and do not unload the library.
 *
 * The library installs no signal handler, and its own threads block signals. It logs nothing until
 * atsrtu_set_logger is called. Texts are UTF-8. It keeps no pointer of yours but the logger's.
 *
 * Compatibility
 *   Calls, numbers and structures stay as they are. Later releases may add calls, errors, qualities
 *   and kinds of event.
 */

#ifndef ATSRTU_H
#define ATSRTU_H

/* Made by tools/header from src/app/ffi. Do not edit. */

#include <stddef.h>
#include <stdint.h>

/**
 * Every call that returns `int32_t` gives this, or a negative `ATSRTU_ERROR_`.
 */
#define ATSRTU_OK 0

/**
 * A null pointer, or a number that is out of range.
 */
#define ATSRTU_ERROR_ARGUMENT -1

/**
 * The files are faulty, or a port is busy.
 */
#define ATSRTU_ERROR_START -2

/**
 * The site has no such RTU or point.
 */
#define ATSRTU_ERROR_NOT_FOUND -3

/**
 * Only the DIs and AIs of a `none` RTU can be written.
 */
#define ATSRTU_ERROR_READ_ONLY -4

/**
 * Nothing was done: the point does not take this value, or a reload changed the DO as it waited.
 */
#define ATSRTU_ERROR_VALUE -5

/**
 * The command was not sent: the link is down.
 */
#define ATSRTU_ERROR_LINK_DOWN -6

/**
 * The command was not sent: this host is the standby.
 */
#define ATSRTU_ERROR_STANDBY -7

/**
 * The command was not sent: the driver is busy.
 */
#define ATSRTU_ERROR_BUSY -8

/**
 * The command may or may not have been carried out. Do not repeat it unasked.
 */
#define ATSRTU_ERROR_UNCONFIRMED -9

/**
 * A bug in the library. Close the site.
 */
#define ATSRTU_ERROR_INTERNAL -10

/**
 * A digital input: a state that is 0 or 1.
 */
#define ATSRTU_DI 1

/**
 * An analogue input: a number.
 */
#define ATSRTU_AI 2

/**
 * An output, which a command fires.
 */
#define ATSRTU_DO 3

/**
 * Nothing has been received yet, or there is no such point.
 */
#define ATSRTU_QUALITY_UNKNOWN 0

/**
 * The value is current, and comes from its source.
 */
#define ATSRTU_QUALITY_GOOD 1

/**
 * Set by an engineer for a test.
 */
#define ATSRTU_QUALITY_FORCED 2

/**
 * The link is lost or the data too old; the value is the last one.
 */
#define ATSRTU_QUALITY_STALE 3

/**
 * The source marks it so, or its formula failed.
 */
#define ATSRTU_QUALITY_INVALID 4

/**
 * The peer is not being heard.
 */
#define ATSRTU_LINK_DOWN 0

/**
 * The peer is being heard.
 */
#define ATSRTU_LINK_UP 1

/**
 * The RTU has no link that could be down.
 */
#define ATSRTU_LINK_NONE 2

/**
 * This host sends commands.
 */
#define ATSRTU_ROLE_ACTIVE 1

/**
 * This host refuses commands.
 */
#define ATSRTU_ROLE_STANDBY 2

/**
 * Point `type`, `number` of `rtu` changed its value or quality to `sample`.
 */
#define ATSRTU_EVENT_POINT 1

/**
 * The link of `rtu` is now the `ATSRTU_LINK_` in `number`.
 */
#define ATSRTU_EVENT_LINK 2

/**
 * New files are in force, so points of `rtu`, or `rtu` itself, may have come or gone: read it again.
 */
#define ATSRTU_EVENT_RELOADED 3

/**
 * More than 65,536 events waited, and all were dropped: read everything again.
 */
#define ATSRTU_EVENT_OVERFLOW 4

/**
 * Something has failed, and needs attention.
 */
#define ATSRTU_LOG_ERROR 1

/**
 * Something is wrong, but the site goes on.
 */
#define ATSRTU_LOG_WARNING 2

/**
 * A normal event, such as a start or a reload.
 */
#define ATSRTU_LOG_INFO 3

/**
 * Detail for finding a fault.
 */
#define ATSRTU_LOG_DEBUG 4

/**
 * A running site.
 */
typedef struct atsrtu_site atsrtu_site;

/**
 * A point at one instant.
 */
typedef struct atsrtu_sample {
  /**
   * Always finite. Integers of 32 bits are exact.
   */
  double value;
  /**
   * The last change of value or quality, in milliseconds since 1970 UTC; 0 if there was none.
   */
  int64_t time_ms;
  /**
   * An `ATSRTU_QUALITY_`.
   */
  uint32_t quality;
  /**
   * 1 if the value may be used, else 0. Test this, as qualities may be added.
   */
  uint32_t valid;
} atsrtu_sample;

/**
 * Fields that its kind does not use are 0.
 */
typedef struct atsrtu_event {
  /**
   * An `ATSRTU_EVENT_`. Skip a kind that you do not know.
   */
  uint32_t kind;
  uint32_t rtu;
  uint32_t type;
  uint32_t number;
  struct atsrtu_sample sample;
} atsrtu_event;

/**
 * Takes one entry of the log, at an `ATSRTU_LOG_` level. `text` lasts only for the call.
 */
typedef void (*atsrtu_logger)(void *context, uint32_t level, const char *text);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * Starts a site as `atsrtu run` does, and puts it in `*site`, or null if that fails. The site reloads
 * its files when they are saved. `settings` is null, or a list of "section.key=value" that override
 * the site file.
 *
 * # Safety
 * Each text ends in a zero byte, and `settings` in a null pointer.
 */
int32_t atsrtu_open(const char *config, const char *const *settings, struct atsrtu_site **site);

/**
 * Stops the site, and returns once its sockets are closed. Null is allowed.
 *
 * # Safety
 * No other call on `site` is under way, and none follows.
 */
void atsrtu_close(struct atsrtu_site *site);

/**
 * Reads `count` points of one type from number `first` on, all as of one instant. A number with no
 * point reads 0 and not valid. After an error `samples` is untouched.
 *
 * # Safety
 * `samples` has room for `count`.
 */
int32_t atsrtu_read(const struct atsrtu_site *site,
                    uint32_t rtu,
                    uint32_t type,
                    uint32_t first,
                    size_t count,
                    struct atsrtu_sample *samples);

/**
 * Puts the RTU's `ATSRTU_LINK_` in `*link`.
 *
 * # Safety
 * `link` has room for one.
 */
int32_t atsrtu_link(const struct atsrtu_site *site, uint32_t rtu, uint32_t *link);

/**
 * Writes `count` DIs or AIs of a `none` RTU from number `first` on: all as one change, or none.
 *
 * # Safety
 * `values` holds `count`.
 */
int32_t atsrtu_write(const struct atsrtu_site *site,
                     uint32_t rtu,
                     uint32_t type,
                     uint32_t first,
                     size_t count,
                     const double *values);

/**
 * Fires DO `number` once, and returns when it has gone out or been refused; a Modbus device's reply
 * is waited for. It is never tried again.
 *
 * # Safety
 * `site` is open.
 */
int32_t atsrtu_command(const struct atsrtu_site *site, uint32_t rtu, uint32_t number, double value);

/**
 * Takes up to `capacity` events, oldest first, and puts their number in `*count`. If there is none,
 * it waits up to `timeout_ms` for one, and then succeeds with a count of 0.
 *
 * # Safety
 * `events` has room for `capacity`, which is at least 1.
 */
int32_t atsrtu_wait(const struct atsrtu_site *site,
                    uint32_t timeout_ms,
                    size_t capacity,
                    struct atsrtu_event *events,
                    size_t *count);

/**
 * Takes an `ATSRTU_ROLE_`. A change of role makes the forwarded points stale, so write them again
 * after it.
 *
 * # Safety
 * `site` is open.
 */
int32_t atsrtu_set_role(const struct atsrtu_site *site, uint32_t role);

/**
 * Why the last failed call on this thread failed, or "". Never null. The text belongs to the
 * library, and lasts until this thread's next failed call or its end.
 */
const char *atsrtu_last_error(void);

/**
 * Sends the log of every site in this process to `logger`, or with null to nowhere, as at the start.
 * Once this returns, the logger before it is called no more.
 *
 * The logger is called on a thread of the library's, one call at a time, and must not call this
 * library. While it is slow, entries wait in a bounded queue.
 *
 * # Safety
 * `logger` and `context` must be usable until they are replaced.
 */
int32_t atsrtu_set_logger(atsrtu_logger logger, void *context);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* ATSRTU_H */

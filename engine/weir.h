/* Weir: a cache that keeps new and hot objects in DRAM, and the rest in a log on flash.
 *
 * Results.  A call that returns int gives 0 (or a count) on success and a negative errno on
 * failure. After any failure but a miss, weir_error() describes it. The library never prints,
 * exits or aborts.
 *
 * Values.  A get returns the whole value of the key's latest set, or a miss. That holds under
 * races, after a crash, with damaged media and when a lost device comes back; the exact terms are
 * in docs/reference/guarantees.md. Keys are any 1 to WEIR_MAX_KEY_SIZE bytes. Keys and values are
 * copied: the caller's memory is free again when a call returns, unless that call says otherwise.
 *
 * Threads.  A `weir` may be shared by any number of threads. Options, a queue, a writer or a watch
 * belong to one thread at a time. Items and readers are immutable and may be shared.
 *
 * Fork.  A cache belongs to the process that opened it. In a child, every call on it fails with
 * -ECHILD and touches nothing. Its descriptors close on exec.
 */
#ifndef WEIR_H
#define WEIR_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

#define WEIR_MAX_KEY_SIZE 4096
#define WEIR_MARKS 16

typedef struct weir weir;
typedef struct weir_options weir_options;
typedef struct weir_item weir_item;
typedef struct weir_reader weir_reader;
typedef struct weir_writer weir_writer;
typedef struct weir_watch weir_watch;
typedef struct weir_queue weir_queue;

/* The message for this thread's last failure. It stays valid until the thread's next call. */
const char *weir_error(void);

/* The library's version, as "major.minor.patch". */
const char *weir_version(void);

/* ---- Options (docs/reference/options.md lists them) ---- */

/* Returns the defaults, or NULL when out of memory. */
weir_options *weir_options_new(void);
void weir_options_free(weir_options *options);

/* Sets one option from text. In `name`, '-' and '_' are alike, and so are the letter cases.
 * -EINVAL: no such option, or a value that it cannot take; the option keeps what it had. */
int weir_options_set(weir_options *options, const char *name, const char *value);

/* Lists the options: indexes count from 0, and each call returns NULL past the last. */
const char *weir_option_name(size_t index);
const char *weir_option_help(size_t index);
const char *weir_option_default(size_t index);

/* The callbacks below are called from any thread, the cache's own too, until weir_close returns.
 * They must not call into the cache. */

typedef enum { WEIR_LOG_ERROR, WEIR_LOG_WARNING, WEIR_LOG_INFO } weir_log_level;

/* Receives what an operator should know: a fallback taken, a device retired (error), the progress
 * of a long recovery (info). A message is one line, with no newline. */
void weir_options_set_log(weir_options *options,
                          void (*log)(void *context, weir_log_level level, const char *message),
                          void *context);

/* Measures TTLs on the caller's clock, in seconds, for replay and tests. The cache follows the
 * clock's forward steps and ignores its backward ones. */
void weir_options_set_clock(weir_options *options, uint64_t (*now_seconds)(void *context),
                            void *context);

/* Reports each write as it is issued, for models of the drive. `device` is a position in the
 * `devices` option. Offsets and sizes are multiples of 4 KiB and add up to flash_bytes_written. */
void weir_options_set_write_observer(weir_options *options,
                                     void (*observe)(void *context, size_t device, uint64_t offset,
                                                     uint64_t size),
                                     void *context);

/* Reports the same writes with their streams, and each discard, for models of drives that use both.
 * Data of one stream tends to die together. Stream 0 is the journal and the superblocks, 1 is the
 * main log, and higher numbers, below WEIR_STREAMS, are TTL buckets and reinserted objects.
 * A discard is reported before any later write to its range. Either callback may be NULL. */
enum { WEIR_STREAMS = 16 };
void weir_options_set_device_observer(
    weir_options *options,
    void (*on_write)(void *context, size_t device, uint64_t offset, uint64_t size, unsigned stream),
    void (*on_discard)(void *context, size_t device, uint64_t offset, uint64_t size),
    void *context);

/* ---- Opening and closing ---- */

/* Opens a cache, warm if its devices hold one. NULL options mean the defaults; the options may be
 * freed afterwards. A failed open leaves no new file behind.
 * -EINVAL: options that cannot be honoured, or a device with other data or a newer format.
 * -EBUSY:  a device is mounted, or open in another cache.
 * -ENOSPC: no room to reserve a file. */
int weir_open(const weir_options *options, weir **cache);

/* Flushes, so that the next open is fully warm, and frees the cache, also when it returns an error.
 * Its queues, readers, writers and watches must be gone, and no other call running. Items may
 * outlive it. */
int weir_close(weir *cache);

/* Makes every object that has been admitted to flash, and every overwrite and delete so far,
 * survive a power cut.
 * -EIO: no device is left to do so. */
int weir_sync(weir *cache);

/* Sends DRAM's objects to flash as well, whatever admission and the write budget say, then syncs.
 */
int weir_flush(weir *cache);

/* Rebuilds now, at full speed, what the background would rebuild at `rebuild_rate`. The statistic
 * degraded_segments counts what still lacks a chunk afterwards, because no device can take it. */
int weir_repair(weir *cache);

/* ---- Setting and deleting ----
 *
 * When a set may be dropped.  While flash has room, every value is kept. In a full cache, or beyond
 * a write budget, admission chooses what is written to flash. Even then a value can be read when
 * its set returns: it stays in DRAM until newer sets, of at least a tenth of the DRAM tier, have
 * come in behind it, and for longer if it is hit. Only then is it written or dropped. The exception
 * is a value that is too large for the tier (see the statistic max_dram_object_bytes), or that
 * finds half of the tier taken by other unfinished values. That one may be dropped at once, and
 * weir_set_with says so. Under filter=always, a cache counts as full after its first fill.
 *
 * An overwrite or touch inherits the hits of the value that it replaces. It also inherits its place
 * on flash, if that value has been read or the new one skips the DRAM tier. */

/* Stores a value. A ttl_seconds of 0 never expires. Waits while the devices are behind.
 * A set that fails still removes the key's older value.
 * -EFBIG: the value is larger than the statistic max_value_bytes.
 * -ENOSPC: other writes, or a device's failure, evicted a large value's start before its end. */
int weir_set(weir *cache, const void *key, size_t key_size, const void *value, size_t value_size,
             uint32_t ttl_seconds);

enum {
    /* The value goes to flash, whatever admission and the write budget say. */
    WEIR_SET_KEEP = 1,

    /* For event loops. If the set might have to wait for a device, it fails with -EAGAIN and
     * changes nothing. Repeat it without this flag on a thread that may block. That is needed for
     * about one set in each MiB, a value of several records, and WEIR_SET_KEEP under a budget. */
    WEIR_SET_NO_WAIT = 2,
};

/* The result of a set that admission refused at once. The key's older value is gone. */
enum { WEIR_DROPPED = 1 };

/* Does what weir_set does, with these flags. Returns 0 if the value can be read, or WEIR_DROPPED.
 */
int weir_set_with(weir *cache, const void *key, size_t key_size, const void *value,
                  size_t value_size, uint32_t ttl_seconds, unsigned flags);

/* Removes every object, and returns once that would survive a power cut. The cache then takes new
 * objects as an empty one does. A set that runs at the same time may or may not be removed, and
 * conditional stores fail. Items, readers, unfinished writers and marks are not affected. */
int weir_clear(weir *cache);

/* Removes a key; 0 also when it is absent.
 * -EIO, as for a set: every device has failed, and that could not be recorded for the next open. */
int weir_delete(weir *cache, const void *key, size_t key_size);

/* ---- Getting ---- */

/* Fetches a whole value into an item, which the caller releases. -ENOENT: a miss.
 * An item is the caller's own copy: holding it never blocks the cache, and it is not part of the
 * `memory` budget. Use a reader for values that should not be in memory at once. */
int weir_get(weir *cache, const void *key, size_t key_size, weir_item **item);

/* Does what weir_get does, but a value of 1 KiB or more that is in DRAM is not copied. The item is
 * then the cache's own memory: do not write to it, and release it before a fork. Its bytes stay as
 * they are through any overwrite, eviction, clear or close, and holding it blocks nothing.
 * At most a quarter of the DRAM tier is pinned at a time, and beyond that values are copied. */
int weir_get_pinned(weir *cache, const void *key, size_t key_size, weir_item **item);

/* Returns 1 if the key is present and 0 if not, without I/O and without counting as a get. Rarely,
 * a 1 is false: for a value on flash it cannot compare the key, see damage, or see that the value
 * has expired or lost a fragment while the rest of its segment lives on. */
int weir_contains(weir *cache, const void *key, size_t key_size);

const void *weir_item_data(const weir_item *item);
size_t weir_item_size(const weir_item *item);

/* The seconds that the value had left when it was fetched; 0 if it never expires. */
uint32_t weir_item_ttl(const weir_item *item);

/* Frees an item. NULL is allowed. */
void weir_item_release(weir_item *item);

/* Copies part of a value, as pread does, and returns the bytes copied. Of a large value it fetches
 * only the fragments that the range needs. -ENOENT: a miss. */
ssize_t weir_read(weir *cache, const void *key, size_t key_size, void *buffer, size_t size,
                  uint64_t offset);

/* ---- Atomic updates ----
 *
 * A watch makes a set or delete conditional: get through it, compute, then store through it. The
 * store fails with -ECANCELED, and changes nothing, if any thread has set, committed or deleted the
 * key since that get began, even to the same bytes or while the key was absent, or has cleared the
 * cache. Another key's change does not fail it, nor does the value's eviction or expiry, so of
 * several racing updates one always succeeds. After a store, or a failure, begin again with a get.
 * A watch blocks nobody. */

/* As the TTL of a conditional set: expire when the value that the get found does; after a miss,
 * never. */
#define WEIR_KEEP_TTL UINT32_MAX

/* Makes a watch for one key. It takes about 64 bytes and the key, outside the `memory` budget. */
int weir_watch_new(weir *cache, const void *key, size_t key_size, weir_watch **watch);

/* Frees a watch that has no queued get under way. NULL is allowed. */
void weir_watch_free(weir_watch *watch);

/* Does what weir_get does, and restarts the watch. After -ENOENT, a set through the watch adds the
 * key if it is still absent. */
int weir_watch_get(weir_watch *watch, weir_item **item);

/* These do what weir_set, weir_set_with and weir_delete do, if the key has not changed since the
 * watch's get. They also fail with -ECANCELED if there has been no get. */
int weir_watch_set(weir_watch *watch, const void *value, size_t value_size, uint32_t ttl_seconds);
int weir_watch_set_with(weir_watch *watch, const void *value, size_t value_size,
                        uint32_t ttl_seconds, unsigned flags);
int weir_watch_delete(weir_watch *watch);

enum { WEIR_UPDATE_SET, WEIR_UPDATE_DELETE };

/* Works out what becomes of `old`, which is NULL for a miss. It returns WEIR_UPDATE_SET with the
 * new value, which may lie in `old` and must last until the next call or weir_update's return;
 * WEIR_UPDATE_DELETE; or a negative errno, to leave the key alone. `*ttl_seconds` starts as
 * WEIR_KEEP_TTL. It runs in the caller's thread, under no lock, and may call into the cache. */
typedef int weir_updater(void *context, const weir_item *old, const void **value,
                         size_t *value_size, uint32_t *ttl_seconds);

/* Gets, calls `updater` and stores, again and again until no other change comes between. Returns
 * the updater's error, if it gives one. */
int weir_update(weir *cache, const void *key, size_t key_size, weir_updater *updater,
                void *context);

/* Gives the key's value a new TTL. It costs a get and a set of the whole value. -ENOENT: a miss. */
int weir_touch(weir *cache, const void *key, size_t key_size, uint32_t ttl_seconds);

/* ---- Filling on a miss ---- */

/* Computes the value of a key that was missed, and returns 0 or a negative errno. The value must
 * last until weir_get_or_fill returns. `*ttl_seconds` starts as 0. It runs in the caller's thread,
 * under no lock, and may call into the cache. It must return: others may be waiting for it. */
typedef int weir_filler(void *context, const void **value, size_t *value_size,
                        uint32_t *ttl_seconds);

/* Does what weir_get does, but on a miss one caller runs `fill` and stores its value. The others
 * that miss meanwhile wait, and get that value or that error. An error is not cached.
 *
 * A set, delete or clear that comes between wins: the filled value is then not stored, and only the
 * callers that were already waiting get it. They also get a value that the cache does not keep,
 * because admission drops it or it is too large.
 * -EDEADLK: called from a fill that this key's fill is, or is waiting for. */
int weir_get_or_fill(weir *cache, const void *key, size_t key_size, weir_filler *fill,
                     void *context, weir_item **item);

/* ---- Streams, for values of any size ---- */

/* Begins a value whose size need not be known. Nothing is visible, and the key's older value stays,
 * until the commit. The TTL starts now. A writer holds up to 260 KiB, and 24 bytes
 * for each 128 KiB written, outside the `memory` budget. */
int weir_writer_begin(weir *cache, const void *key, size_t key_size, uint32_t ttl_seconds,
                      weir_writer **writer);

/* Does what weir_writer_begin does. The only flag is WEIR_SET_KEEP, and the commit may return
 * WEIR_DROPPED. */
int weir_writer_begin_with(weir *cache, const void *key, size_t key_size, uint32_t ttl_seconds,
                           unsigned flags, weir_writer **writer);

/* Adds bytes. After a failure, such as -EFBIG, later appends and the commit fail alike. */
int weir_writer_append(weir_writer *writer, const void *data, size_t size);

/* Publishes the value as a set would, and frees the writer, also when it fails.
 * -ENOSPC: as for weir_set. */
int weir_writer_commit(weir_writer *writer);

/* Frees the writer and publishes nothing. NULL is allowed. */
void weir_writer_abort(weir_writer *writer);

/* Opens a reader on as much of the unfinished value as has gone to the log: weir_reader_size tells,
 * and is less than 128 KiB behind. The reader stays that size, and works while the writer goes on
 * and after its commit or abort, until those bytes are evicted. Never blocks. No append may be
 * under way. -ENOENT: the value is still small, was refused by admission, or has left the cache. */
int weir_writer_peek(weir_writer *writer, weir_reader **reader);

/* Opens the key's current value; this counts as one get. -ENOENT: a miss.
 * The reader stays with that version through overwrites and deletes, until it is evicted. */
int weir_reader_open(weir *cache, const void *key, size_t key_size, weir_reader **reader);

uint64_t weir_reader_size(const weir_reader *reader);

/* The seconds that the value had left when it was opened; 0 if it never expires. */
uint32_t weir_reader_ttl(const weir_reader *reader);

/* Copies part of the value, as pread does. -ENOENT: that part has since left the cache. */
ssize_t weir_reader_read(weir_reader *reader, void *buffer, size_t size, uint64_t offset);

/* Frees a reader that has no read under way. NULL is allowed. */
void weir_reader_close(weir_reader *reader);

/* ---- Marks: persistent counters that only grow ----
 *
 * For epochs, as in "drop everything stored before now", and for ranges of ids that must not
 * repeat. They are numbered from 0 to WEIR_MARKS - 1, are 0 in a new cache, and are never evicted.
 * A value that was set after a mark was seen is never served along with a lower mark. */

/* Reads a mark. It takes no lock and does no I/O. */
int weir_mark(weir *cache, unsigned number, uint64_t *value);

/* Makes a mark at least `value`, and waits until that survives a crash, a power cut and the loss of
 * up to `parity` devices. Without devices, marks last until the close.
 * -EIO: as for weir_delete; the mark is raised in memory all the same. */
int weir_raise_mark(weir *cache, unsigned number, uint64_t value);

/* ---- Queues: many requests in flight from one thread ----
 *
 * Add requests, then collect them with weir_queue_wait, which also submits the last: a batch
 * of gets shares one system call, and a batch of sets and deletes shares one journal write.
 * Completions come in any order. An adding call returns 0 when a completion will follow, and
 * otherwise an error and no completion: -EAGAIN while `depth` requests are uncollected. */

typedef struct {
    void *context;       /* as given with the request */
    ssize_t result;      /* what the blocking call would have returned */
    weir_item *item;     /* of a get that hit; the caller releases it */
    weir_reader *reader; /* of an open that hit; the caller closes it */
} weir_completion;

/* Makes a queue for 1 to 4,096 requests. */
int weir_queue_new(weir *cache, unsigned depth, weir_queue **queue);

/* For event loops. When weir_queue_wait has a time limit, another thread writes the journal, so a
 * stalled device cannot hold the caller up. An overwrite or delete then completes in a later call,
 * and costs a hand-over between threads. */
enum { WEIR_QUEUE_NO_WAIT = 1 };

int weir_queue_new_with(weir *cache, unsigned depth, unsigned flags, weir_queue **queue);

/* Waits for what is in flight, discards the completions and frees the queue. NULL is allowed. */
void weir_queue_free(weir_queue *queue);

int weir_queue_get(weir_queue *queue, const void *key, size_t key_size, void *context);
int weir_queue_get_pinned(weir_queue *queue, const void *key, size_t key_size, void *context);

/* These take effect at once, and may wait as weir_set does; WEIR_SET_NO_WAIT makes the adding call
 * fail instead. They are acknowledged, and so survive a crash, once the completion is collected. */
int weir_queue_set(weir_queue *queue, const void *key, size_t key_size, const void *value,
                   size_t value_size, uint32_t ttl_seconds, void *context);
int weir_queue_set_with(weir_queue *queue, const void *key, size_t key_size, const void *value,
                        size_t value_size, uint32_t ttl_seconds, unsigned flags, void *context);
int weir_queue_delete(weir_queue *queue, const void *key, size_t key_size, void *context);

/* These queue weir_watch_get, weir_watch_set and weir_watch_delete. A get uses the watch until its
 * completion. The others are done with it when they return, though their result comes as a
 * completion. */
int weir_queue_watch_get(weir_queue *queue, weir_watch *watch, void *context);
int weir_queue_watch_set(weir_queue *queue, weir_watch *watch, const void *value, size_t value_size,
                         uint32_t ttl_seconds, void *context);
int weir_queue_watch_set_with(weir_queue *queue, weir_watch *watch, const void *value,
                              size_t value_size, uint32_t ttl_seconds, unsigned flags,
                              void *context);
int weir_queue_watch_delete(weir_queue *queue, weir_watch *watch, void *context);

/* These queue weir_reader_open and weir_reader_read. The reader and buffer are in use until the
 * completion. */
int weir_queue_open(weir_queue *queue, const void *key, size_t key_size, void *context);
int weir_queue_read(weir_queue *queue, weir_reader *reader, void *buffer, size_t size,
                    uint64_t offset, void *context);

/* These queue weir_writer_append, weir_writer_commit and weir_sync, which run in the order given
 * and never block the caller. The writer and data are in use until the completion. */
int weir_queue_append(weir_queue *queue, weir_writer *writer, const void *data, size_t size,
                      void *context);
int weir_queue_commit(weir_queue *queue, weir_writer *writer, void *context);
int weir_queue_sync(weir_queue *queue, void *context);

/* Submits what was added, collects up to `capacity` completions, and returns how many. If a request
 * is in flight, it waits up to timeout_ms for the first completion; -1 means no limit. */
int weir_queue_wait(weir_queue *queue, weir_completion *completions, unsigned capacity,
                    int timeout_ms);

/* Returns a descriptor, owned by the queue, that polls readable when weir_queue_wait has work.
 * Before sleeping on it, call weir_queue_wait with a timeout of 0 until that returns 0.
 * A wait on it, such as epoll_wait, can fail with EINTR although no signal was sent, because
 * io_uring interrupts the thread to finish a request. Treat that as a wake-up. */
int weir_queue_fd(weir_queue *queue);

/* ---- Statistics (docs/reference/statistics.md lists them) ---- */

/* The values of "device.N.state". */
enum { WEIR_DEVICE_ACTIVE, WEIR_DEVICE_FAILED, WEIR_DEVICE_MISSING };

/* Reads one statistic. Counters start at 0 with each open. A device's own are named
 * "device.N.state" and so on, N being its position in `devices`. -EINVAL: no such name. */
int weir_stat(weir *cache, const char *name, uint64_t *value);

/* Lists the statistics of the whole cache: indexes count from 0, NULL comes past the last. */
const char *weir_stat_name(size_t index);
const char *weir_stat_help(size_t index);

/* Returns 1 for a counter, which only grows, and 0 for a gauge. */
int weir_stat_is_counter(size_t index);

/* Gives a statistic that is planned at open, such as capacity_bytes or max_objects, as it would be
 * for a new cache with these options whose devices each have `device_size`. No device is touched.
 * -EINVAL: another statistic, or options that cannot be honoured. */
int weir_options_estimate(const weir_options *options, const char *name, uint64_t *value);

/* Estimates the share of recent gets that would have hit with another value of the statistic
 * capacity_bytes, up to eight times the present one, and room in the index to match.
 * -EAGAIN: there have been too few gets to tell. -ENOTSUP: the option `forecast` is off. */
int weir_expected_hit_ratio(weir *cache, uint64_t capacity_bytes, double *hit_ratio);

#ifdef __cplusplus
}
#endif

#endif

#include "dram/fifo.h"

#include <stdlib.h>

#include "base/mmap_alloc.h"

/* Origins that no place can equal. */
#define ORIGIN_INCOMPLETE UINT64_MAX
#define ORIGIN_WRAP (UINT64_MAX - 1) /* no entry here: the next is at the ring's start */

/* A batch is large enough to share a grace period, and small enough to leave the FIFO nearly full.
 */
enum { BATCHES = 32 };

enum { LOOK_AHEAD_BYTES = 3 << 10 };

struct fifo {
    uint8_t *ring;
    uint64_t capacity;
    uint64_t max_entries;

    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock; /* serialises stores to `head` */
    _Atomic uint64_t head;                           /* release, once the entry is marked */
    _Atomic uint64_t freed;                          /* release, after a grace period */

    _Atomic uint64_t pushed_entries; /* relaxed; stored with `head` */
    _Atomic uint64_t freed_entries;  /* relaxed; stored with `freed` */

    /* The drainer's. */
    _Alignas(CACHE_LINE_BYTES) uint64_t tail;
    uint64_t looked_at; /* the position up to which */
    uint64_t batch_entries;
    uint64_t timed_position;
    uint32_t timed_since;
    uint32_t wait_seconds;
};

struct fifo *fifo_new(uint64_t capacity_bytes, uint64_t max_entries)
{
    struct fifo *fifo = aligned_alloc(CACHE_LINE_BYTES, sizeof *fifo);
    if (!fifo)
        return NULL;

    *fifo = (struct fifo){.capacity = align_down(capacity_bytes, 8), .max_entries = max_entries};
    mutex_init_spinning(&fifo->lock);
    fifo->ring = mmap_alloc(fifo->capacity);
    if (!fifo->ring) {
        free(fifo);
        return NULL;
    }
    return fifo;
}

void fifo_free(struct fifo *fifo)
{
    if (fifo)
        mmap_free(fifo->ring, fifo->capacity);
    free(fifo);
}

static uint64_t entry_bytes(const struct record *record)
{
    return align_up(sizeof(struct fifo_entry) + record_size(record), 8);
}

bool fifo_accepts(const struct fifo *fifo, const struct record *record)
{
    return record->kind == RECORD_VALUE && entry_bytes(record) <= fifo->capacity / 2;
}

static uint64_t largest_copy(const struct fifo *fifo)
{
    return MIN(fifo->capacity / 16, RECORD_MAX_VALUE_BYTES);
}

bool fifo_accepts_copy(const struct fifo *fifo, const struct record *record)
{
    return record->kind == RECORD_VALUE && entry_bytes(record) <= largest_copy(fifo);
}

uint64_t fifo_offset(const struct fifo *fifo, const struct fifo_entry *entry)
{
    return (uint64_t)((const uint8_t *)entry - fifo->ring);
}

struct fifo_entry *fifo_at(const struct fifo *fifo, uint64_t offset)
{
    return (struct fifo_entry *)(void *)(fifo->ring + offset);
}

uint64_t fifo_head(struct fifo *fifo)
{
    return atomic_load_explicit(&fifo->head, memory_order_acquire);
}

static uint64_t bytes_to_end(const struct fifo *fifo, uint64_t position)
{
    return fifo->capacity - position % fifo->capacity;
}

/* Where an entry would start: never across the ring's end. */
static uint64_t next_start(const struct fifo *fifo, uint64_t head, uint64_t size)
{
    uint64_t left = bytes_to_end(fifo, head);
    return size <= left ? head : head + left;
}

static uint64_t load_count(_Atomic uint64_t *entries)
{
    return atomic_load_explicit(entries, memory_order_relaxed);
}

static void add_to_count(_Atomic uint64_t *entries, uint64_t more)
{
    atomic_store_explicit(entries, load_count(entries) + more, memory_order_relaxed);
}

static bool is_free(struct fifo *fifo, uint64_t end)
{
    return end <= atomic_load_explicit(&fifo->freed, memory_order_acquire) + fifo->capacity &&
           load_count(&fifo->pushed_entries) < load_count(&fifo->freed_entries) + fifo->max_entries;
}

static bool has_room(struct fifo *fifo, uint64_t size)
{
    return is_free(fifo, next_start(fifo, fifo_head(fifo), size) + size);
}

bool fifo_has_room(struct fifo *fifo, const struct record *record)
{
    return has_room(fifo, entry_bytes(record));
}

uint64_t fifo_used_bytes(struct fifo *fifo)
{
    uint64_t freed = atomic_load_explicit(&fifo->freed, memory_order_acquire);

    return atomic_load_explicit(&fifo->head, memory_order_acquire) - freed;
}

bool fifo_is_crowded(struct fifo *fifo)
{
    return !has_room(fifo, largest_copy(fifo));
}

static struct fifo_entry *mark(struct fifo *fifo, uint64_t position, uint64_t origin)
{
    struct fifo_entry *entry = fifo_at(fifo, position % fifo->capacity);

    atomic_store_explicit(&entry->origin, origin, memory_order_relaxed);
    return entry;
}

static struct fifo_entry *push_and_unlock(struct fifo *fifo, const struct record *record)
{
    uint64_t size = entry_bytes(record);
    uint64_t head = fifo_head(fifo);
    uint64_t start = next_start(fifo, head, size);

    if (!is_free(fifo, start + size)) {
        pthread_mutex_unlock(&fifo->lock);
        return NULL;
    }

    if (start - head >= sizeof(struct fifo_entry))
        mark(fifo, head, ORIGIN_WRAP);
    struct fifo_entry *entry = mark(fifo, start, ORIGIN_INCOMPLETE);
    add_to_count(&fifo->pushed_entries, 1);
    atomic_store_explicit(&fifo->head, start + size, memory_order_release);
    pthread_mutex_unlock(&fifo->lock);

    /* The next entry is likely to be as large, and its memory was last used a whole lap ago. */
    prefetch_to_write((uint8_t *)entry + size, MIN(size, bytes_to_end(fifo, start) - size));
    entry->hash = record->hash;
    record_write(record, entry->record);
    return entry;
}

struct fifo_entry *fifo_push(struct fifo *fifo, const struct record *record)
{
    pthread_mutex_lock(&fifo->lock);
    return push_and_unlock(fifo, record);
}

struct fifo_entry *fifo_try_push(struct fifo *fifo, const struct record *record)
{
    return pthread_mutex_trylock(&fifo->lock) == 0 ? push_and_unlock(fifo, record) : NULL;
}

uint64_t fifo_batch_end(struct fifo *fifo)
{
    uint64_t end = fifo->tail + clamp(fifo->capacity / BATCHES, 1, 128 * KIB);
    uint64_t head = fifo_head(fifo);

    return MIN(end, head);
}

uint64_t fifo_origin(const struct fifo_entry *entry)
{
    uint64_t origin = atomic_load_explicit(&entry->origin, memory_order_relaxed);

    return origin == ORIGIN_INCOMPLETE ? 0 : origin;
}

static uint64_t wait_for_origin(struct fifo_entry *entry)
{
    unsigned rounds = 0;
    uint64_t origin = 0;

    while ((origin = atomic_load_explicit(&entry->origin, memory_order_acquire)) ==
           ORIGIN_INCOMPLETE)
        thread_back_off(&rounds);
    return origin;
}

struct fifo_entry *fifo_oldest(struct fifo *fifo, uint64_t end)
{
    while (fifo->tail < end && fifo->batch_entries <= fifo->max_entries / BATCHES) {
        uint64_t left = bytes_to_end(fifo, fifo->tail);
        struct fifo_entry *entry = fifo_at(fifo, fifo->capacity - left);

        if (left >= sizeof *entry && wait_for_origin(entry) != ORIGIN_WRAP)
            return entry;
        fifo->tail += left;
    }
    return NULL;
}

const struct fifo_entry *fifo_look_ahead(struct fifo *fifo)
{
    uint64_t position = MAX(fifo->looked_at, fifo->tail);
    uint64_t left = bytes_to_end(fifo, position);
    const struct fifo_entry *entry = fifo_at(fifo, fifo->capacity - left);

    if (position - fifo->tail > LOOK_AHEAD_BYTES || position >= fifo_head(fifo) ||
        left < sizeof *entry ||
        atomic_load_explicit(&entry->origin, memory_order_acquire) >= ORIGIN_WRAP)
        return NULL;

    struct record record = record_parse(entry->record);
    uint64_t size = entry_bytes(&record);
    fifo->looked_at = position + size;
    prefetch((const uint8_t *)entry + size, MIN(size + CACHE_LINE_BYTES, left - size));
    return entry;
}

void fifo_pop(struct fifo *fifo, const struct fifo_entry *entry)
{
    struct record record = record_parse(entry->record);

    fifo->tail += entry_bytes(&record);
    fifo->batch_entries++;
}

uint64_t fifo_release(struct fifo *fifo, struct grace *grace)
{
    uint64_t bytes = fifo->tail - atomic_load_explicit(&fifo->freed, memory_order_relaxed);
    if (!bytes)
        return 0;

    grace_wait(grace);
    add_to_count(&fifo->freed_entries, fifo->batch_entries);
    fifo->batch_entries = 0;
    atomic_store_explicit(&fifo->freed, fifo->tail, memory_order_release);
    return bytes;
}

uint32_t fifo_measure_wait(struct fifo *fifo, uint32_t now)
{
    if (fifo->tail >= fifo->timed_position) {
        fifo->wait_seconds = fifo->timed_since ? now - fifo->timed_since : 0;
        fifo->timed_position = fifo_head(fifo);
        fifo->timed_since = now;
    }
    return fifo->wait_seconds;
}

#include "edge/http/fetch/inflight_table.h"

#include "base/thread.h"

/* A hint's cell:  hash (32 bits) | when it ends, in seconds (30 bits) | the hint (2 bits) */
enum { HINT_SECONDS = 60, HINT_BITS = 2, HINT_TIME_MASK = (1 << 30) - 1 };

void board_init(struct board *board, struct fences *fences)
{
    board->fences = fences;
    for (size_t i = 0; i < BOARD_BUCKETS; i++)
        mutex_init_spinning(&board->buckets[i].lock);
}

static uint64_t hash_of(const struct board *board, const struct name *url)
{
    return fences_hash(board->fences, url->bytes, url->size);
}

static struct board_bucket *bucket_of(struct board *board, const struct name *url)
{
    return &board->buckets[hash_of(board, url) % BOARD_BUCKETS];
}

uint64_t board_landings(struct board *board, const struct name *url)
{
    return bucket_of(board, url)->landings;
}

static struct listing *find_like(const struct board_bucket *bucket, const struct listing *wanted)
{
    struct listing *listing = LIST_FIRST(&bucket->listings);

    while (listing && (listing->id != wanted->id || !key_equals(&listing->key, &wanted->key)))
        listing = LIST_NEXT(listing, entry);
    return listing;
}

static bool join_run(const struct board_bucket *bucket, const struct listing *wanted,
                     struct relay_reader *reader)
{
    for (const struct listing *run = LIST_FIRST(&bucket->listings); run && wanted->id;
         run = LIST_NEXT(run, entry)) {
        struct key key;

        key_locate(&key, KEY_SLICE, run->locator, wanted->offset / SLICE_BYTES);
        if (key_equals(&key, &wanted->key) &&
            relay_join_run(run->relay, reader, wanted->id, wanted->offset))
            return true;
    }
    return false;
}

static void unlist(struct listing *listing)
{
    if (listing && listing->is_listed) {
        LIST_REMOVE(listing, entry);
        listing->is_listed = false;
    }
}

enum boarding board_enter(struct board *board, const struct name *url, struct listing *listing,
                          const struct boarding_terms *terms)
{
    struct board_bucket *bucket = bucket_of(board, url);
    enum boarding result = BOARD_LEAD;

    pthread_mutex_lock(&bucket->lock);
    struct listing *other = find_like(bucket, listing);
    bool is_joined = other && terms->may_join && terms->not_before <= other->started &&
                     fences_last(board->fences, url, (struct view){0}) <= other->started &&
                     (!terms->reader || relay_join(other->relay, terms->reader));
    if (is_joined ||
        (terms->may_join && terms->reader && join_run(bucket, listing, terms->reader))) {
        result = BOARD_JOINED;
    } else if (terms->may_look_again && bucket->landings != terms->landings) {
        result = BOARD_LOOK_AGAIN;
    } else {
        unlist(other);
        LIST_INSERT_HEAD(&bucket->listings, listing, entry);
        listing->is_listed = true;
    }
    pthread_mutex_unlock(&bucket->lock);
    return result;
}

void board_leave(struct board *board, const struct name *url, struct listing *listing)
{
    struct board_bucket *bucket = bucket_of(board, url);

    pthread_mutex_lock(&bucket->lock);
    bucket->landings += listing->is_listed;
    unlist(listing);
    pthread_mutex_unlock(&bucket->lock);
}

void board_set_hint(struct board *board, const struct name *url, enum url_hint hint,
                    uint64_t now_ms)
{
    uint64_t hash = hash_of(board, url);
    uint64_t ends = (now_ms / 1000 + HINT_SECONDS) & HINT_TIME_MASK;

    if (hint != HINT_NONE || board_hint(board, url, now_ms) != HINT_NONE)
        atomic_store_explicit(&board->hints[hash % BOARD_HINTS],
                              hash >> 32 << 32 | ends << HINT_BITS | hint, memory_order_relaxed);
}

enum url_hint board_hint(struct board *board, const struct name *url, uint64_t now_ms)
{
    uint64_t hash = hash_of(board, url);
    uint64_t cell = atomic_load_explicit(&board->hints[hash % BOARD_HINTS], memory_order_relaxed);
    uint64_t left = ((cell >> HINT_BITS) - now_ms / 1000) & HINT_TIME_MASK;

    return cell >> 32 == hash >> 32 && left <= HINT_SECONDS + 1
               ? (enum url_hint)(cell & ((1 << HINT_BITS) - 1))
               : HINT_NONE;
}

#include "edge/memcached/keyspace.h"

#include "base/clock.h"
#include "edge/memcached/tokenizer.h"
#include "edge/net/cache_stat.h"

/* The HTTP cache has the marks below these. */
enum {
    MARK_CAS_LIMIT = 4,
    MARK_FLUSHES,
    MARK_PENDING_FLUSH, /* serial << 32 | flush_time; the serial is there because marks only grow */
};

#define CAS_RANGE (UINT64_C(1) << 36)

/* Marks restart from 0 in a cache that has no devices, or new ones. So CAS values also start from
 * the time of day, which advances faster than any server can use them up. */
enum { NS_PER_CAS = 64 };

static int reserve_cas(struct keyspace *keyspace, uint64_t cas)
{
    pthread_mutex_lock(&keyspace->lock);
    int rc = 0;
    if (cas >= keyspace->cas_limit) {
        rc = weir_raise_mark(keyspace->cache, MARK_CAS_LIMIT, cas + CAS_RANGE);
        keyspace->cas_limit = rc == 0 ? cas + CAS_RANGE : keyspace->cas_limit;
    }
    pthread_mutex_unlock(&keyspace->lock);
    return rc;
}

int keyspace_new_cas(struct keyspace *keyspace, uint64_t *cas)
{
    *cas = keyspace->next_cas++;
    return *cas < keyspace->cas_limit ? 0 : reserve_cas(keyspace, *cas);
}

static uint64_t mark_of(const struct keyspace *keyspace, unsigned number)
{
    return cache_mark(keyspace->cache, number);
}

int keyspace_open(struct keyspace *keyspace, weir *cache)
{
    struct timespec now = {0};

    (void)clock_gettime(CLOCK_REALTIME, &now);
    uint64_t now_ns = (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;

    *keyspace = (struct keyspace){.cache = cache, .lock = PTHREAD_MUTEX_INITIALIZER};
    flushed_space_init(&keyspace->space, cache, USER_MEMCACHED);
    keyspace->flushes = mark_of(keyspace, MARK_FLUSHES);
    keyspace->flush_time = (uint32_t)mark_of(keyspace, MARK_PENDING_FLUSH);
    keyspace->next_cas = MAX(mark_of(keyspace, MARK_CAS_LIMIT), now_ns / NS_PER_CAS + 1);
    return reserve_cas(keyspace, keyspace->next_cas);
}

/* The next two functions need the lock. A mark that fails to reach the devices is still raised in
 * memory, so its copy here is updated even after an error. */

static int set_pending_flush(struct keyspace *keyspace, uint32_t flush_time)
{
    uint64_t serial = (mark_of(keyspace, MARK_PENDING_FLUSH) >> 32) + 1;
    int rc = weir_raise_mark(keyspace->cache, MARK_PENDING_FLUSH, serial << 32 | flush_time);

    keyspace->flush_time = flush_time;
    return rc;
}

/* The pending flush is cleared last. A crash in between then repeats the flush, and cannot lose
 * it. */
static int flush_now(struct keyspace *keyspace)
{
    int rc = weir_raise_mark(keyspace->cache, MARK_FLUSHES, keyspace->flushes + 1);

    keyspace->flushes++;
    if (rc == 0)
        rc = flushed_space_reclaim(&keyspace->space);
    int plan_rc = keyspace->flush_time ? set_pending_flush(keyspace, 0) : 0;
    return rc < 0 ? rc : plan_rc;
}

bool keyspace_is_flush_due(const struct keyspace *keyspace)
{
    uint32_t flush_time = keyspace->flush_time;
    return flush_time && time(NULL) >= flush_time;
}

int keyspace_flush_if_due(struct keyspace *keyspace)
{
    pthread_mutex_lock(&keyspace->lock);
    int rc = keyspace_is_flush_due(keyspace) ? flush_now(keyspace) : 0;
    pthread_mutex_unlock(&keyspace->lock);
    return rc;
}

int keyspace_flush(struct keyspace *keyspace, int32_t delay_seconds)
{
    pthread_mutex_lock(&keyspace->lock);
    int rc = delay_seconds <= 0 || keyspace_is_flush_due(keyspace) ? flush_now(keyspace) : 0;
    if (rc == 0 && delay_seconds > 0)
        rc = set_pending_flush(keyspace, (uint32_t)MIN(time(NULL) + delay_seconds, UINT32_MAX));
    pthread_mutex_unlock(&keyspace->lock);
    return rc;
}

size_t keyspace_key(const struct keyspace *keyspace, const struct command *command, uint8_t *key)
{
    uint64_t flushes = keyspace->flushes;
    size_t size = 0;

    key[size++] = 'm';
    for (; flushes >= 0x80; flushes >>= 7)
        key[size++] = (uint8_t)(flushes | 0x80);
    key[size++] = (uint8_t)flushes;
    return size + key_decode(command, key + size);
}

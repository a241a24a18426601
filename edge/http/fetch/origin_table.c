#include "edge/http/fetch/origin_table.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/thread.h"
#include "edge/net/memory_quota.h"
#include "edge/net/string_view.h"

enum { SLOW_FAILURE_MS = 250 };

_Static_assert(2 * MAX_SITE_ORIGINS <= 64, "each origin and backup has a bit in `tried`");

/* A site's origins, and then its backups. */
struct candidates {
    struct origin *list[2 * MAX_SITE_ORIGINS];
    size_t primary_count;
    size_t count;
};

/* In the order of preference. */
enum tier { TIER_PRIMARY, TIER_BACKUP, TIER_DOWN, TIER_NONE };

struct choice {
    enum tier tier;
    struct origin *origin; /* NULL if all in the tier are full */
    size_t index;
};

/* ---- Finding origins; all under the lock ---- */

/* Adds the origin if it is new. Returns NULL when out of memory. */
static struct origin *find(struct origin_table *table, struct string_view url)
{
    size_t hash = 0;

    for (size_t at = 0; at < url.size; at++)
        hash = hash * 31 + (unsigned char)url.at[at];

    struct origin **link = &table->buckets[hash % ORIGIN_BUCKETS];
    while (*link && !view_equals(view_of((*link)->url), url))
        link = &(*link)->next;
    if (!*link && (*link = calloc(1, sizeof **link + url.size + 1))) {
        (*link)->status.is_up = true;
        (*link)->number = table->count++;
        memcpy((*link)->url, url.at, url.size);
    }
    return *link;
}

static void add_candidates(struct origin_table *table, const char *urls, struct candidates *to)
{
    for (struct string_view rest = urls ? view_of(urls) : (struct string_view){0}; rest.at;) {
        struct origin *origin = find(table, view_split(&rest, ','));

        if (origin)
            to->list[to->count++] = origin;
    }
}

static void find_candidates(struct origin_table *table, const struct site *site,
                            struct candidates *candidates)
{
    candidates->count = 0;
    add_candidates(table, site->origin, candidates);
    candidates->primary_count = candidates->count;
    add_candidates(table, site->origin_backup, candidates);
}

/* ---- Choosing; all under the lock ---- */

static bool is_due_for_probe(const struct origin *origin, const struct site *site)
{
    return !origin->is_being_probed &&
           (monotonic_ns() - origin->failed_ns) / NS_PER_MS >= site->origin_retry;
}

/* The default share is a dynamic threshold: an origin may hold only as much as is still free. So
 * one hung origin takes at most half, two take a third each, and some is always left. */
static bool has_room(const struct origin_slot *slot, const struct origin *origin, bool is_only)
{
    uint64_t memory_limit = memory_quota_limit();

    if (slot->site->origin_connections)
        return origin->status.active < slot->site->origin_connections;
    return (is_only && !slot->site->settings->has_distinct_origins) || !origin->status.active ||
           (origin->status.active + slot->table->active < slot->site->settings->max_connections &&
            origin->memory_bytes + memory_quota_used() < memory_limit);
}

static enum tier tier_of(const struct origin_slot *slot, const struct candidates *candidates,
                         size_t index)
{
    const struct origin *origin = candidates->list[index];

    if (slot->tried >> index & 1)
        return TIER_NONE;
    if (origin->status.is_up || is_due_for_probe(origin, slot->site))
        return index < candidates->primary_count ? TIER_PRIMARY : TIER_BACKUP;

    /* It may be back, but a client that has sat through one timeout should not risk another. */
    return slot->has_timed_out ? TIER_NONE : TIER_DOWN;
}

static struct choice choose(const struct origin_slot *slot, struct candidates *candidates)
{
    struct choice best = {.tier = TIER_NONE};

    find_candidates(slot->table, slot->site, candidates);
    for (size_t i = 0; i < candidates->count; i++) {
        struct origin *origin = candidates->list[i];
        enum tier tier = tier_of(slot, candidates, i);

        if (tier < best.tier)
            best = (struct choice){.tier = tier};
        if (tier == best.tier && tier != TIER_NONE &&
            has_room(slot, origin, candidates->count == 1) &&
            (!best.origin || origin->last_turn < best.origin->last_turn))
            best = (struct choice){tier, origin, i};
    }
    return best;
}

static void leave_queue(struct origin_slot *slot)
{
    if (slot->is_queued)
        TAILQ_REMOVE(&slot->table->queue, slot, entry);
    slot->is_queued = false;
}

static enum slot_result try_to_acquire(struct origin_slot *slot)
{
    struct candidates candidates;
    struct choice choice = choose(slot, &candidates);
    struct origin *origin = choice.origin;

    if (!origin && (choice.tier == TIER_NONE || !slot->site->origin_connections))
        return SLOT_REFUSED;
    if (!origin) {
        for (size_t i = 0; i < candidates.count; i++)
            candidates.list[i]->is_awaited = true;
        return SLOT_QUEUED;
    }

    leave_queue(slot);
    slot->origin = origin;
    slot->tried |= (uint64_t)1 << choice.index;
    slot->acquired_ns = monotonic_ns();
    slot->is_probe = !origin->status.is_up && choice.tier != TIER_DOWN;
    origin->is_being_probed |= slot->is_probe;
    origin->last_turn = ++slot->table->turns;
    origin->memory_bytes += slot->memory_bytes;
    origin->status.requests++;
    origin->status.active++;
    slot->table->active++;
    return SLOT_ACQUIRED;
}

/* Gives a free slot straight to the request that has waited longest, so that none can pass it. */
static void hand_over(struct origin_table *table, struct origin *freed)
{
    const struct site *full_site = NULL;

    freed->is_awaited = false;
    for (struct origin_slot *slot = TAILQ_FIRST(&table->queue); slot;
         slot = TAILQ_NEXT(slot, entry)) {
        if (slot->site == full_site)
            continue;
        if (try_to_acquire(slot) == SLOT_ACQUIRED) {
            freed->is_awaited = true;
            loop_post(slot->loop, &slot->wake);
            return;
        }
        full_site = slot->tried ? full_site : slot->site;
    }
}

static void end_probe(struct origin_slot *slot)
{
    if (slot->is_probe)
        slot->origin->is_being_probed = false;
    slot->is_probe = false;
}

/* ---- Slots ---- */

enum slot_result origin_slot_acquire(struct origin_slot *slot)
{
    pthread_mutex_lock(&slot->table->lock);
    enum slot_result result = slot->origin ? SLOT_ACQUIRED : try_to_acquire(slot);
    if (result == SLOT_QUEUED && !slot->is_queued) {
        TAILQ_INSERT_TAIL(&slot->table->queue, slot, entry);
        slot->is_queued = slot->was_queued = true;
    }
    pthread_mutex_unlock(&slot->table->lock);
    return result;
}

bool origin_slot_has_next(struct origin_slot *slot, bool must_be_ready)
{
    struct candidates candidates;

    pthread_mutex_lock(&slot->table->lock);
    struct choice choice = choose(slot, &candidates);
    pthread_mutex_unlock(&slot->table->lock);
    return must_be_ready ? choice.origin && choice.tier < TIER_DOWN : choice.tier != TIER_NONE;
}

void origin_slot_record_answer(struct origin_slot *slot, size_t memory_bytes)
{
    struct origin *origin = slot->origin;

    pthread_mutex_lock(&slot->table->lock);
    end_probe(slot);
    origin->status.is_up = true;
    origin->answered_ns = monotonic_ns();
    histogram_add(&origin->status.answer_times, (origin->answered_ns - slot->acquired_ns) / 1000);
    origin->memory_bytes += memory_bytes - slot->memory_bytes;
    slot->memory_bytes = memory_bytes;
    pthread_mutex_unlock(&slot->table->lock);
}

void origin_slot_record_failure(struct origin_slot *slot, enum origin_failure failure,
                                bool has_timed_out)
{
    struct origin *origin = slot->origin;

    pthread_mutex_lock(&slot->table->lock);
    slot->has_timed_out |= has_timed_out;
    origin->status.failures++;

    /* If it has answered other requests meanwhile, the trouble is with this one URL. */
    if (failure == FAILED_TO_CONNECT ||
        (failure == FAILED_TO_ANSWER && origin->answered_ns < slot->acquired_ns)) {
        origin->status.is_up = false;
        origin->failed_ns = monotonic_ns();
        origin->was_slow_to_fail =
            has_timed_out || (origin->failed_ns - slot->acquired_ns) / NS_PER_MS >= SLOW_FAILURE_MS;
    }
    pthread_mutex_unlock(&slot->table->lock);
}

void origin_slot_release(struct origin_slot *slot, uint64_t received_bytes)
{
    struct origin_table *table = slot->table;

    pthread_mutex_lock(&table->lock);
    struct origin *origin = slot->origin;
    leave_queue(slot);
    if (origin) {
        end_probe(slot);
        slot->origin = NULL;
        origin->memory_bytes -= slot->memory_bytes;
        origin->status.received_bytes += received_bytes;
        origin->status.active--;
        table->active--;
        if (origin->is_awaited)
            hand_over(table, origin);
    }
    pthread_mutex_unlock(&table->lock);

    if (slot->was_queued)
        loop_cancel_post(slot->loop, &slot->wake);
}

/* ---- Sites ---- */

enum site_health origin_table_site_health(struct origin_table *table, const struct site *site)
{
    enum site_health health = SITE_DOWN;
    struct candidates candidates;

    pthread_mutex_lock(&table->lock);
    find_candidates(table, site, &candidates);
    for (size_t i = 0; i < candidates.count && health != SITE_UP; i++) {
        const struct origin *origin = candidates.list[i];

        if (origin->status.is_up || (candidates.count == 1 && !origin->was_slow_to_fail))
            health = SITE_UP;
        else if (is_due_for_probe(origin, site))
            health = SITE_PROBE;
    }
    pthread_mutex_unlock(&table->lock);
    return health;
}

bool origin_table_begin_wait(struct origin_table *table, const struct site *site,
                             struct origin **counted)
{
    const struct settings *settings = site->settings;
    struct string_view urls = view_of(site->origin);

    if (!settings->has_distinct_origins || *counted)
        return true;

    pthread_mutex_lock(&table->lock);
    struct origin *origin = find(table, view_split(&urls, ','));
    if (origin && (origin->waiting_clients < MAX(site->origin_connections, 1) ||
                   origin->waiting_clients + table->waiting_clients < settings->max_connections)) {
        origin->waiting_clients++;
        table->waiting_clients++;
        *counted = origin;
    }
    pthread_mutex_unlock(&table->lock);
    return *counted;
}

void origin_table_end_wait(struct origin_table *table, struct origin **counted)
{
    if (!*counted)
        return;

    pthread_mutex_lock(&table->lock);
    (*counted)->waiting_clients--;
    table->waiting_clients--;
    pthread_mutex_unlock(&table->lock);
    *counted = NULL;
}

/* ---- The table ---- */

bool origin_table_report(struct origin_table *table, const struct settings *settings,
                         void (*report)(void *context, const char *url,
                                        const struct origin_status *status),
                         void *context)
{
    struct candidates candidates;

    /* The first pass adds those that have had no request yet, and so gives each its number. */
    pthread_mutex_lock(&table->lock);
    for (size_t i = 0; i < settings->site_count; i++)
        find_candidates(table, settings->sites[i], &candidates);

    size_t count = table->count;
    struct row {
        const char *url;
        struct origin_status status;
    } *rows = calloc(count + 1, sizeof *rows);
    for (size_t i = 0; rows && i < settings->site_count; i++) {
        find_candidates(table, settings->sites[i], &candidates);
        for (size_t j = 0; j < candidates.count; j++) {
            const struct origin *origin = candidates.list[j];

            rows[MIN(origin->number, count)] = (struct row){origin->url, origin->status};
        }
    }
    pthread_mutex_unlock(&table->lock);

    if (!rows)
        return false;
    for (size_t i = 0; i < count; i++) {
        if (rows[i].url)
            report(context, rows[i].url, &rows[i].status);
    }
    free(rows);
    return true;
}

void origin_table_init(struct origin_table *table)
{
    mutex_init_spinning(&table->lock);
    TAILQ_INIT(&table->queue);
}

void origin_table_close(struct origin_table *table)
{
    for (size_t i = 0; i < ORIGIN_BUCKETS; i++) {
        for (struct origin *origin = table->buckets[i], *next; origin; origin = next) {
            next = origin->next;
            free(origin);
        }
    }
    pthread_mutex_destroy(&table->lock);
}

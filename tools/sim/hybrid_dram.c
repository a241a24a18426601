#include "tools/sim/hybrid_dram.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/record.h"

enum { LOOK_AHEAD = 8 };

int hybrid_dram_init(struct hybrid_dram *dram, struct hybrid_log *log)
{
    *dram = (struct hybrid_dram){.log = log, .policy = dram_policy_new(log->config.fifo_bytes)};
    return dram->policy ? 0 : fail_no_memory();
}

void hybrid_dram_destroy(struct hybrid_dram *dram)
{
    dram_policy_free(dram->policy);
    for (unsigned queue = 0; queue < DRAM_QUEUES; queue++)
        free(dram->queues[queue].entries.at);
}

static enum admission_decision decide(struct hybrid_log *log, const struct object *object,
                                      struct candidate candidate)
{
    if (!hybrid_log_accepts(log, object->weight))
        return DECISION_REJECT;

    hybrid_log_collect(log);
    admission_set_time(log->admission, 0, log->now, log->store->counts->flash_bytes_written);

    candidate.hash = object->key;
    candidate.seconds_left = object->expiry - MIN(object->expiry, log->now);
    candidate.has_free_space = !log->is_full;
    return admission_decide(log->admission, 0, &candidate);
}

/* Drops an object that admission has refused, and that has no place in DRAM either. */
static void drop_refused(struct hybrid_log *log, struct object *object, bool is_evicted)
{
    if (!hybrid_place_of(log, object)->was_written)
        log->store->counts->filtered_bytes += object->weight;
    hybrid_log_drop(log, object, is_evicted);
}

static void push(struct hybrid_dram *dram, struct object *object, enum dram_class class)
{
    struct hybrid_log *log = dram->log;
    struct hybrid_place *place = hybrid_place_of(log, object);
    enum dram_queue queue = dram_queue_of(class);

    place->dram_serial = hybrid_next_serial(log);
    place->dram_since = log->now;
    place->dram_class = (uint8_t) class;
    hybrid_entries_add(log, &dram->queues[queue].entries,
                       (struct hybrid_entry){store_id(log->store, object), place->dram_serial,
                                             (uint32_t)object->weight});
    dram->queue_bytes[queue] += object->weight;
}

static void demote(struct hybrid_dram *dram, struct object *object)
{
    struct hybrid_log *log = dram->log;
    struct hybrid_place *place = hybrid_place_of(log, object);
    struct dram_object described = hybrid_dram_object(log, object);
    struct dram_action action = dram_policy_on_tail(dram->policy, &described);
    struct candidate candidate = {.bytes = object->weight,
                                  .hits = action.offered_hits,
                                  .seconds_waited = log->now - place->dram_since,
                                  .standing = place->is_kept ? STANDING_INHERITED : STANDING_NONE};

    place->dram_serial = 0;
    if (action.is_offered && decide(log, object, candidate) == DECISION_ADMIT) {
        hybrid_log_write(log, object);
        place->is_kept = false;
    }

    object->uses = (uint16_t)action.hits;
    if (action.stays && log->config.admission.on_flash && log->config.admission.capacity_bytes) {
        push(dram, object, action.class);
    } else if (!place->log_serial) {
        dram_policy_on_drop(dram->policy, object->key);
        drop_refused(log, object, true);
    }
}

static struct hybrid_entry pop(struct hybrid_dram *dram, struct hybrid_queue *queue)
{
    struct hybrid_entries *entries = &queue->entries;
    struct hybrid_entry entry = entries->at[queue->tail++];

    if (queue->tail + LOOK_AHEAD < entries->count)
        admission_prefetch(dram->log->admission,
                           dram->log->store->objects[entries->at[queue->tail + LOOK_AHEAD].id].key);
    if (queue->tail > entries->count / 2) {
        entries->count -= queue->tail;
        memmove(entries->at, entries->at + queue->tail, entries->count * sizeof *entries->at);
        queue->tail = 0;
    }
    return entry;
}

static void make_room(struct hybrid_dram *dram)
{
    struct hybrid_log *log = dram->log;

    while (!log->is_out_of_memory &&
           dram->queue_bytes[DRAM_SMALL] + dram->queue_bytes[DRAM_MAIN] > log->config.fifo_bytes) {
        enum dram_queue queue = dram_policy_victim(dram->policy, dram->queue_bytes);
        struct hybrid_entry entry = pop(dram, &dram->queues[queue]);
        struct object *object = &log->store->objects[entry.id];

        dram_policy_on_drained(dram->policy, queue, entry.bytes, dram->queue_bytes);
        dram->queue_bytes[queue] -= entry.bytes;
        if (hybrid_place_of(log, object)->dram_serial != entry.serial)
            continue;
        if (is_expired(object->expiry, log->now))
            hybrid_log_drop(log, object, false);
        else
            demote(dram, object);
    }
}

void hybrid_dram_replace(struct hybrid_dram *dram, struct object *object)
{
    struct hybrid_place *place = hybrid_place_of(dram->log, object);
    struct dram_object replaced = hybrid_dram_object(dram->log, object);

    if (place->dram_serial)
        object->uses = (uint16_t)dram_policy_inherited_hits(&replaced);
    place->is_kept |= replaced.is_clean;
    place->dram_serial = 0;
    hybrid_log_forget(dram->log, object);
}

/* A cache that is too small for a log is all DRAM tier. */
static bool accepts(const struct hybrid_dram *dram, uint64_t bytes)
{
    const struct hybrid_config *config = &dram->log->config;

    return bytes <= UINT32_MAX &&
           bytes <= (config->admission.capacity_bytes ? dram_policy_max_bytes(dram->policy)
                                                      : config->fifo_bytes);
}

void hybrid_dram_insert(struct hybrid_dram *dram, struct object *object)
{
    struct hybrid_log *log = dram->log;
    struct hybrid_place *place = hybrid_place_of(log, object);
    struct candidate candidate = {.bytes = hybrid_first_bytes(log, object),
                                  .hits = object->uses,
                                  .standing = place->is_kept ? STANDING_INHERITED : STANDING_NONE,
                                  .is_ghost_hit =
                                      admission_take_ghost_hit(log->admission, object->key)};
    bool fits = accepts(dram, object->weight);
    bool is_asked = candidate.is_ghost_hit || !fits || object->weight > log->config.record_bytes;

    enum admission_decision decision = is_asked ? decide(log, object, candidate) : DECISION_REJECT;

    if (candidate.bytes < object->weight)
        admission_on_remainder(log->admission, 0, object->weight - candidate.bytes, decision);
    place->was_written = false;
    if (decision == DECISION_ADMIT) {
        hybrid_log_write(log, object);
        place->is_kept = false;
    } else if (fits) {
        place->is_kept &= object->uses > 0;
        dram_policy_on_set(dram->policy, object->key, object->weight);
        push(dram, object, is_asked ? DRAM_CLASS_REFUSED : DRAM_CLASS_NEW);
        make_room(dram);
    } else {
        drop_refused(log, object, false);
    }
}

void hybrid_dram_hit(struct hybrid_dram *dram, struct object *object)
{
    struct hybrid_log *log = dram->log;
    struct dram_object described = hybrid_dram_object(log, object);
    bool is_on_flash = !hybrid_place_of(log, object)->dram_serial && log->config.admission.on_flash;

    log->store->counts->flash_hits += is_on_flash;
    if (is_on_flash &&
        dram_policy_promotes(dram->policy, &described, object->weight, dram->draws++)) {
        object->uses = 0;
        push(dram, object, described.class);
        make_room(dram);
    } else {
        object->uses = (uint16_t)MIN(object->uses + 1, DRAM_MAX_HITS);
    }
}

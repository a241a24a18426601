#include "flash/log/segment_table.h"

#include <stdlib.h>

#include "base/error.h"

enum { CHECK_GROUP_SLOTS = 256 };

bool segment_begin_loading(struct segment *segment)
{
    uint8_t awaits = SEGMENT_AWAITS_LOADING;

    return atomic_compare_exchange_strong(&segment->loading, &awaits, SEGMENT_IS_LOADING);
}

void segment_cancel_loading(struct segment *segment)
{
    uint8_t awaits = SEGMENT_AWAITS_LOADING;

    atomic_compare_exchange_strong(&segment->loading, &awaits, SEGMENT_LOADED);
    for (unsigned rounds = 0; segment->loading != SEGMENT_LOADED;)
        thread_back_off(&rounds);
}

static bool list_init(struct free_list *list, uint32_t capacity)
{
    *list = (struct free_list){.numbers = calloc(MAX(capacity, 1), sizeof(uint32_t)),
                               .capacity = capacity};
    return list->numbers != NULL;
}

static void list_put(struct free_list *list, uint32_t number)
{
    list->numbers[(list->first + list->count++) % list->capacity] = number;
}

static uint32_t list_take(struct free_list *list)
{
    uint32_t number = list->numbers[list->first];

    list->first = (list->first + 1) % list->capacity;
    list->count--;
    return number;
}

static unsigned member_limit(const struct volume *volume)
{
    return volume ? volume->member_limit : 0;
}

size_t segment_table_bytes(const struct volume *volume, struct geometry geometry, uint32_t slots)
{
    size_t bytes = sizeof(struct segment_table) +
                   slots * (sizeof(struct segment) + (volume ? 1 : ARENA_BYTES_PER_BLOCK) +
                            sizeof(uint32_t) * (ec_width(geometry.ec) + 1));

    for (unsigned member = 0; member < member_limit(volume); member++)
        bytes += volume->layouts[member].extent_count * sizeof(uint32_t);
    return bytes;
}

struct segment_table *segment_table_new(const struct volume *volume, struct geometry geometry,
                                        uint32_t slots)
{
    size_t width = ec_width(geometry.ec);
    struct segment_table *table = calloc(1, sizeof *table);
    if (!table)
        return NULL;

    table->volume = volume;
    table->geometry = geometry;
    table->slots = slots;
    table->last_sequence = volume ? (uint64_t)volume->epoch << SEQUENCE_COUNTER_BITS : 0;
    table->segments = aligned_alloc(_Alignof(struct segment), slots * sizeof *table->segments);
    table->group_checks = calloc(slots / CHECK_GROUP_SLOTS + 1, sizeof *table->group_checks);
    table->arena =
        volume ? NULL : arena_new((uint64_t)slots * geometry.extent_bytes, geometry.extent_bytes);
    table->extent_storage = calloc(slots * width, sizeof *table->extent_storage);

    bool allocated = table->segments && table->group_checks && (volume || table->arena) &&
                     table->extent_storage && list_init(&table->free_slots, slots);
    for (unsigned member = 0; allocated && member < member_limit(volume); member++)
        allocated = list_init(&table->free_extents[member], volume->layouts[member].extent_count);
    if (!allocated) {
        segment_table_free(table);
        return NULL;
    }

    for (uint32_t slot = 0; slot < slots; slot++)
        table->segments[slot] =
            (struct segment){.slot = slot, .extents = table->extent_storage + slot * width};
    return table;
}

void segment_table_free(struct segment_table *table)
{
    if (!table)
        return;

    for (unsigned member = 0; member < MAX_DEVICES; member++)
        free(table->free_extents[member].numbers);
    free(table->free_slots.numbers);
    free((void *)table->extent_storage);
    free((void *)table->group_checks);
    free(table->segments);
    arena_free(table->arena);
    free(table);
}

/* Until the free lists are built, their storage says which extents are claimed. Two segments claim
 * one only if the journal lost the end of the older, which then has lost that extent. */
static void claim_extents(struct segment_table *table, struct segment *segment)
{
    for (unsigned chunk = 0; chunk < ec_width(segment->ec); chunk++) {
        uint32_t extent = segment->extents[chunk];
        struct free_list *list = &table->free_extents[extent_member(extent)];

        if (extent_index(extent) >= list->capacity || list->numbers[extent_index(extent)]) {
            segment->extents[chunk] = EXTENT_LOST;
        } else {
            list->numbers[extent_index(extent)] = 1;
            table->extents_taken[extent_member(extent)]++;
        }
    }
}

static void list_unclaimed(struct free_list *list)
{
    for (uint32_t number = 0; number < list->capacity; number++) {
        if (!list->numbers[number])
            list->numbers[list->count++] = number;
    }
}

static int compare_age(const void *left, const void *right, void *context)
{
    const struct segment *segments = context;
    const struct segment *a = &segments[*(const uint32_t *)left];
    const struct segment *b = &segments[*(const uint32_t *)right];

    if (a->seal_order != b->seal_order)
        return a->seal_order < b->seal_order ? -1 : 1;
    return (a->sequence > b->sequence) - (a->sequence < b->sequence);
}

int segment_table_start(struct segment_table *table)
{
    uint32_t *used = calloc(table->slots, sizeof *used);
    uint32_t used_count = 0;
    if (!used)
        return fail_no_memory();

    for (uint32_t slot = 0; slot < table->slots; slot++) {
        if (table->segments[slot].state == SEGMENT_FREE)
            list_put(&table->free_slots, slot);
        else
            used[used_count++] = slot;
    }

    qsort_r(used, used_count, sizeof *used, compare_age, table->segments);
    for (uint32_t i = 0; i < used_count; i++) {
        segment_table_enqueue(table, &table->segments[used[i]]);
        claim_extents(table, &table->segments[used[used_count - 1 - i]]);
    }
    for (unsigned member = 0; member < member_limit(table->volume); member++)
        list_unclaimed(&table->free_extents[member]);

    free(used);
    return 0;
}

static struct ec_params ec_for(const struct segment_table *table, uint64_t usable)
{
    uint32_t counts[MAX_DEVICES];
    unsigned devices = 0;

    for (; usable; usable &= usable - 1)
        counts[devices++] = table->free_extents[lowest_bit(usable)].capacity;
    return ec_narrowed(table->geometry.ec, counts, devices, table->slots);
}

struct ec_params segment_table_ec(const struct segment_table *table)
{
    return ec_for(table, volume_usable(table->volume));
}

/* How many chunks of a new segment have a device; the rest start out lost. */
static unsigned placed_chunks(struct ec_params ec, uint64_t usable)
{
    return (unsigned)clamp(count_bits(usable), 1, ec_width(ec));
}

uint64_t segment_table_room(const struct segment_table *table)
{
    if (!table->volume)
        return (uint64_t)MAX(arena_available(table->arena), 0) / table->geometry.extent_bytes;

    uint64_t usable = volume_usable(table->volume);
    uint32_t counts[MAX_DEVICES];
    unsigned devices = 0;

    for (uint64_t rest = usable; rest; rest &= rest - 1)
        counts[devices++] = table->free_extents[lowest_bit(rest)].count;

    uint64_t fit = segments_that_fit(counts, devices, placed_chunks(ec_for(table, usable), usable));
    return MIN(fit, table->free_slots.count);
}

static uint64_t members_with_room(const struct segment_table *table, uint64_t members)
{
    for (uint64_t rest = members; rest; rest &= rest - 1) {
        if (!table->free_extents[lowest_bit(rest)].count)
            members &= ~bit(lowest_bit(rest));
    }
    return members;
}

static double wear_after_next(const struct segment_table *table, unsigned member)
{
    return ((double)table->extents_taken[member] + 0.5) / table->free_extents[member].capacity;
}

/* Takes from the candidate that has been written least for its capacity. */
static uint32_t take_from(struct segment_table *table, uint64_t candidates)
{
    unsigned best = lowest_bit(candidates);

    for (; candidates; candidates &= candidates - 1) {
        if (wear_after_next(table, lowest_bit(candidates)) < wear_after_next(table, best))
            best = lowest_bit(candidates);
    }
    table->extents_taken[best]++;
    return extent_make(best, list_take(&table->free_extents[best]));
}

uint32_t segment_table_take_extent(struct segment_table *table, uint64_t members)
{
    uint64_t candidates = members_with_room(table, volume_usable(table->volume) & ~members);
    return candidates ? take_from(table, candidates) : EXTENT_LOST;
}

void segment_table_return_extent(struct segment_table *table, uint32_t extent)
{
    if (extent == EXTENT_LOST)
        return;

    list_put(&table->free_extents[extent_member(extent)], extent_index(extent));
    discarder_add(table->volume->discarder, extent);
}

/* Parity is not read, so each device gets its share: those that are owed most move to the end. */
static void share_out_parity(struct segment_table *table, uint32_t *extents, unsigned width,
                             unsigned parity)
{
    int64_t *owed = table->parity_owed;

    for (unsigned i = 0; i < width; i++)
        owed[extent_member(extents[i])] += parity;

    for (unsigned end = width; end > width - parity; end--) {
        unsigned most = end - 1;

        for (unsigned i = 0; i < end; i++)
            most = owed[extent_member(extents[i])] > owed[extent_member(extents[most])] ? i : most;

        uint32_t extent = extents[most];
        extents[most] = extents[end - 1];
        extents[end - 1] = extent;
        owed[extent_member(extent)] -= width;
    }
}

static bool place_extents(struct segment_table *table, struct segment *segment)
{
    uint64_t usable = volume_usable(table->volume);
    uint64_t candidates = members_with_room(table, usable);
    struct ec_params ec = ec_for(table, usable);
    unsigned width = placed_chunks(ec, usable);

    if (count_bits(candidates) < width)
        return false;

    uint32_t extents[MAX_CHUNKS];
    for (unsigned i = 0; i < width; i++) {
        extents[i] = take_from(table, candidates);
        candidates &= ~bit(extent_member(extents[i]));
    }
    share_out_parity(table, extents, width, width - MIN(ec.data, width));

    segment->ec = ec;
    for (unsigned chunk = 0; chunk < ec_width(ec); chunk++)
        segment->extents[chunk] = chunk < width ? extents[chunk] : EXTENT_LOST;
    return true;
}

static struct segment *take_from_arena(struct segment_table *table)
{
    uint32_t block = arena_take(table->arena, 0);
    if (block == ARENA_NO_BLOCK)
        return NULL;

    table->segments[block].ec = table->geometry.ec;
    return &table->segments[block];
}

static struct segment *take_from_volume(struct segment_table *table)
{
    struct free_list *slots = &table->free_slots;

    if (!slots->count || !place_extents(table, &table->segments[slots->numbers[slots->first]]))
        return NULL;
    return &table->segments[list_take(slots)];
}

struct segment *segment_table_open(struct segment_table *table)
{
    struct segment *segment = table->volume ? take_from_volume(table) : take_from_arena(table);
    if (!segment)
        return NULL;

    segment->appended = segment->written = segment->expiry = segment->first_expiry = 0;
    segment->has_dead = segment->has_fragments = segment->reclaiming = false;
    segment->is_hidden = segment->has_unsummarized = false;
    segment->fragment_refs = segment->records = 0;
    segment->smallest_record = UINT32_MAX;
    segment->summary = segment->written_summary = (struct span){0};
    segment->sequence = ++table->last_sequence;
    segment->state = SEGMENT_OPEN;
    return segment;
}

void segment_table_enqueue(struct segment_table *table, struct segment *segment)
{
    segment->older = table->newest;
    segment->newer = NULL;
    *(table->newest ? &table->newest->newer : &table->oldest) = segment;
    table->newest = segment;
}

void segment_table_dequeue(struct segment_table *table, struct segment *segment)
{
    *(segment->older ? &segment->older->newer : &table->oldest) = segment->newer;
    *(segment->newer ? &segment->newer->older : &table->newest) = segment->older;
}

void segment_table_release(struct segment_table *table, struct segment *segment)
{
    for (unsigned chunk = 0; table->volume && chunk < ec_width(segment->ec); chunk++)
        segment_table_return_extent(table, segment->extents[chunk]);

    segment->state = SEGMENT_FREE;
    if (table->volume)
        list_put(&table->free_slots, segment->slot);
    else
        arena_release(table->arena, segment->slot);
}

static void lower(_Atomic uint32_t *time, uint32_t earlier)
{
    for (uint32_t seen = *time;
         earlier < seen && !atomic_compare_exchange_weak(time, &seen, earlier);)
        continue;
}

void segment_table_schedule_check(struct segment_table *table, const struct segment *segment,
                                  uint32_t time)
{
    lower(&table->group_checks[segment->slot / CHECK_GROUP_SLOTS], time);
    lower(&table->next_check, time);
}

/* Each time is reset before its segments are looked at, so a check scheduled meanwhile stays. */
void segment_table_visit_due(struct segment_table *table, uint32_t now,
                             void (*visit)(void *context, struct segment *segment), void *context)
{
    if (now < table->next_check)
        return;

    table->next_check = NEVER_EXPIRES;
    for (uint32_t first = 0; first < table->slots; first += CHECK_GROUP_SLOTS) {
        _Atomic uint32_t *check = &table->group_checks[first / CHECK_GROUP_SLOTS];

        if (now < *check) {
            lower(&table->next_check, *check);
            continue;
        }

        *check = NEVER_EXPIRES;
        for (uint32_t slot = first; slot < MIN(first + CHECK_GROUP_SLOTS, table->slots); slot++) {
            if (table->segments[slot].state != SEGMENT_FREE)
                visit(context, &table->segments[slot]);
        }
    }
}

uint64_t segment_table_lost_chunks(const struct segment_table *table, const struct segment *segment)
{
    uint64_t lost = 0;

    for (unsigned chunk = 0; table->volume && chunk < ec_width(segment->ec); chunk++)
        lost |= extent_device(table->volume, segment->extents[chunk]) ? 0 : bit(chunk);
    return lost;
}

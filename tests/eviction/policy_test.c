/* What sets each policy apart, tested with a minimal host. */
#include "eviction/policy.h"

#include "base/bytes.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum {
    SLOTS = 64,
    OBJECT_BYTES = 100,
    SEGMENT_OBJECTS = 32,
    SEGMENT_BYTES = SEGMENT_OBJECTS * OBJECT_BYTES,
    MAX_SEGMENT_OBJECTS = 4 * SEGMENT_OBJECTS,
    CYCLE = SLOTS * SEGMENT_OBJECTS, /* in objects */
    FIRST_FILLER = 2 * CYCLE,        /* a test's own keys lie below */
    KEYS = 64 * CYCLE,
};

struct log {
    struct policy *policy;
    struct segment {
        uint32_t keys[MAX_SEGMENT_OBJECTS];
        uint32_t count; /* 0 while it is free */
        uint32_t bytes;
    } segments[SLOTS];
    uint32_t free_count;
    uint32_t open[POLICY_STREAM_BUCKET];
    struct policy_object objects[KEYS]; /* of 0 bytes if absent */
    uint32_t reinserts[KEYS];
    uint32_t next_filler;
};

static uint32_t live_objects(void *context, uint32_t slot)
{
    return ((struct log *)context)->segments[slot].count;
}

static struct log *log_new(const char *name)
{
    struct log *log = calloc(1, sizeof *log);
    const struct policy_type *type = NULL;
    struct policy_config config = {.slots = SLOTS,
                                   .segment_bytes = SEGMENT_BYTES,
                                   .on_flash = true,
                                   .is_simulated = true,
                                   .host = {.context = log, .live_objects = live_objects}};

    assert_non_null(log);
    assert_int_equal(policy_parse(name, &type), 0);
    assert_int_equal(policy_new(type, &config, &log->policy), 0);
    log->free_count = SLOTS;
    log->open[POLICY_STREAM_LOG] = log->open[POLICY_STREAM_REINSERTED] = POLICY_NO_SEGMENT;
    log->next_filler = FIRST_FILLER;
    return log;
}

static void log_free(struct log *log)
{
    policy_free(log->policy);
    free(log);
}

/* Seals the stream's segment if it has not. */
static bool has_room(struct log *log, enum policy_stream stream, uint32_t bytes)
{
    uint32_t slot = log->open[stream];

    if (slot != POLICY_NO_SEGMENT && log->segments[slot].bytes + bytes > SEGMENT_BYTES) {
        policy_sealed(log->policy, slot, log->segments[slot].count, log->segments[slot].bytes);
        log->open[stream] = POLICY_NO_SEGMENT;
    }
    return log->open[stream] != POLICY_NO_SEGMENT;
}

static void append(struct log *log, enum policy_stream stream, uint32_t key, bool is_reinserted)
{
    struct policy_object *object = &log->objects[key];

    if (!has_room(log, stream, object->bytes)) {
        assert_true(log->free_count-- > 0);
        for (log->open[stream] = 0; log->segments[log->open[stream]].count;)
            log->open[stream]++;
        policy_opened(log->policy, log->open[stream], stream);
    }

    struct segment *segment = &log->segments[log->open[stream]];
    segment->keys[segment->count++] = key;
    segment->bytes += object->bytes;
    object->slot = log->open[stream];
    object->meta = policy_written(log->policy, object, is_reinserted);
    log->reinserts[key] += is_reinserted;
}

static void evict(struct log *log, unsigned round)
{
    struct eviction eviction;
    assert_true(policy_choose(log->policy, round, &eviction));

    struct segment *victim = &log->segments[eviction.victim->slot];
    for (uint32_t i = 0; i < victim->count; i++) {
        if (policy_reinserts(log->policy, &eviction, &log->objects[victim->keys[i]]))
            append(log, eviction.stream, victim->keys[i], true);
        else
            log->objects[victim->keys[i]].bytes = 0;
    }
    policy_freed(log->policy, eviction.victim->slot);
    victim->count = victim->bytes = 0;
    log->free_count++;
}

/* Returns whether it hit. If not, the object is stored. */
static bool request_sized(struct log *log, uint32_t key, uint32_t bytes)
{
    assert_true(key < KEYS);
    struct policy_object *object = &log->objects[key];

    policy_advance(log->policy, 1);
    if (object->bytes) {
        object->meta = policy_hit(log->policy, object);
        object->hits += object->hits < POLICY_MAX_HITS;
        assert_true((uint64_t)object->meta >> 8 * log->policy->type->meta_bytes == 0);
        return true;
    }

    for (unsigned round = 0; !has_room(log, POLICY_STREAM_LOG, bytes) && log->free_count <= 1;)
        evict(log, round++);
    *object = (struct policy_object){.hash = random_next(&(struct random){key}), .bytes = bytes};
    append(log, POLICY_STREAM_LOG, key, false);
    return false;
}

static bool request(struct log *log, uint32_t key)
{
    return request_sized(log, key, OBJECT_BYTES);
}

/* These two take each `step`th key from `first` to before `end`, and count those that are there. */
static unsigned request_each(struct log *log, uint32_t first, uint32_t end, uint32_t step)
{
    unsigned hits = 0;

    for (uint32_t key = first; key < end; key += step)
        hits += request(log, key);
    return hits;
}

static unsigned count_held(const struct log *log, uint32_t first, uint32_t end, uint32_t step)
{
    unsigned held = 0;

    for (uint32_t key = first; key < end; key += step)
        held += log->objects[key].bytes > 0;
    return held;
}

/* Stores objects that nobody asks for again. */
static void scan(struct log *log, uint32_t count)
{
    log->next_filler += count;
    request_each(log, log->next_filler - count, log->next_filler, 1);
}

static void s3fifo_reinserts_once_for_each_hit_up_to_three(void **state)
{
    struct log *log = log_new("s3fifo");

    (void)state;
    for (uint32_t key = 0; key < 6; key++) {
        for (uint32_t requests = 0; requests <= key; requests++)
            request(log, key);
    }
    scan(log, 5 * CYCLE);
    for (uint32_t key = 0; key < 6; key++)
        assert_int_equal(log->reinserts[key], MIN(key, 3));
    assert_int_equal(count_held(log, 0, 6, 1), 0);
    log_free(log);
}

static void sieve_keeps_reinserted_objects_through_a_scan_for_one_write(void **state)
{
    enum { HOT = 4 * SEGMENT_OBJECTS };
    struct log *log = log_new("sieve");

    (void)state;
    request_each(log, 0, 2 * HOT, 1);
    request_each(log, 0, 2 * HOT, 2);
    scan(log, 5 * CYCLE);
    for (uint32_t key = 0; key < 2 * HOT; key++)
        assert_int_equal(log->reinserts[key], key % 2 == 0);
    assert_int_equal(count_held(log, 0, 2 * HOT, 1), HOT);

    /* Newer reinserted objects bring the hand to the end. It starts again, and the idle ones leave.
     */
    for (uint32_t key = 2 * HOT; key < 2 * HOT + CYCLE; key++) {
        request(log, key);
        request(log, key);
    }
    scan(log, CYCLE);
    assert_int_equal(count_held(log, 0, 2 * HOT, 1), 0);
    log_free(log);
}

static void merge_keeps_the_quarter_that_is_hit_most_steadily(void **state)
{
    enum { COUNT = 16 * SEGMENT_OBJECTS };
    struct log *log = log_new("merge");

    (void)state;
    request_each(log, 0, COUNT, 1);
    for (int burst = 0; burst < 50; burst++)
        request_each(log, 0, COUNT, 1);
    for (int i = 0; i < 3; i++) {
        scan(log, SEGMENT_OBJECTS);
        request_each(log, 3, COUNT, 4);
    }
    scan(log, CYCLE);
    assert_int_equal(count_held(log, 3, COUNT, 4), COUNT / 4);
    assert_in_range(count_held(log, 0, COUNT, 1), COUNT / 4, COUNT / 4 + 8);
    log_free(log);
}

static void merge_prefers_small_objects_unless_bytes_count(void **state)
{
    enum { COUNT = 8 * SEGMENT_OBJECTS };

    (void)state;
    for (int counts_bytes = 0; counts_bytes <= 1; counts_bytes++) {
        struct log *log = log_new("merge");

        log->policy->config.counts_bytes = counts_bytes;
        for (uint32_t key = 0; key < COUNT; key++)
            request_sized(log, key, key % 2 ? 40 : 160);
        request_each(log, 0, COUNT, 1);
        scan(log, SEGMENT_OBJECTS);
        request_each(log, 0, COUNT, 2);
        scan(log, CYCLE);
        assert_near(count_held(log, 1, COUNT, 2), counts_bytes ? 0 : COUNT / 2.0, 4);
        log_free(log);
    }
}

static void merge_counts_exactly_to_16_and_then_by_chance(void **state)
{
    struct log *log = log_new("merge");

    (void)state;
    request(log, 0);
    for (unsigned hits = 1; hits <= 800; hits++) {
        scan(log, CYCLE / POLICY_TICKS_PER_CYCLE);
        assert_true(request(log, 0));
        if (hits <= 16)
            assert_int_equal(log->objects[0].meta & UINT8_MAX, hits);
    }

    /* From 16 to n takes (n^2 - 16^2) / 2 hits. */
    assert_near(log->objects[0].meta & UINT8_MAX, 43, 10);
    log_free(log);
}

static double hit_ratio_of_a_loop(const char *name)
{
    enum { LOOP = CYCLE * 5 / 4, PASSES = 40 };
    struct log *log = log_new(name);
    unsigned hits = 0;

    for (int pass = 0; pass < PASSES; pass++)
        hits = request_each(log, 0, LOOP, 1);
    log_free(log);
    return (double)hits / LOOP;
}

/* Only explorers stay long enough to show the model these hits. */
static void lhd_learns_a_loop_that_does_not_fit(void **state)
{
    (void)state;
    assert_true(hit_ratio_of_a_loop("s3fifo") == 0);
    assert_true(hit_ratio_of_a_loop("lhd") > 0.3);
}

static void lhd_learns_not_to_reinsert_what_is_hit_only_once(void **state)
{
    enum { LAG = 100, END = 20 * CYCLE };
    struct log *log = log_new("lhd");
    unsigned late_reinserts = 0;

    (void)state;
    for (uint32_t key = LAG; key < END; key++) {
        request(log, key);
        request(log, key - LAG);
    }
    for (uint32_t key = END - 4 * CYCLE; key < END - 3 * CYCLE; key++)
        late_reinserts += log->reinserts[key];
    assert_in_range(late_reinserts, 0, CYCLE / 20);
    log_free(log);
}

static void halflife_keeps_a_high_score_longer_but_not_for_ever(void **state)
{
    enum { IDLE, ONCE, OFTEN, STEADY, STEADY_END = STEADY + 4 * SEGMENT_OBJECTS };
    struct log *log = log_new("halflife");

    (void)state;
    for (int step = 0; step < 30 * 8; step++) {
        /* Gaps of an eighth of a cycle make a half-life of half a cycle. */
        request_each(log, STEADY, STEADY_END, 1);
        scan(log, CYCLE / 8);
        if (step != 20 * 8)
            continue;

        request_each(log, IDLE, OFTEN + 1, 1);
        request(log, ONCE);
        for (int hits = 0; hits < 60; hits++)
            request(log, OFTEN);
    }
    assert_int_equal(log->reinserts[IDLE], 0);
    assert_int_equal(log->reinserts[ONCE], 1);
    assert_in_range(log->reinserts[OFTEN], 3, 5);
    assert_int_equal(count_held(log, IDLE, STEADY_END, 1), STEADY_END - STEADY);
    log_free(log);
}

static void learned_merges_the_oldest_until_it_has_a_model(void **state)
{
    enum { MERGED = 5 * SEGMENT_OBJECTS };
    struct log *log = log_new("learned");

    (void)state;
    request_each(log, 0, CYCLE / 2, 1);
    request_each(log, 4, MERGED, 5);
    scan(log, CYCLE / 2 + 3 * SEGMENT_OBJECTS);
    assert_near(count_held(log, 4, MERGED, 5), MERGED / 5.0, 2);
    assert_in_range(count_held(log, 0, MERGED, 1), MERGED / 5 - 2, MERGED / 2);
    assert_int_equal(count_held(log, 2 * MERGED, CYCLE / 2, 1), CYCLE / 2 - 2 * MERGED);
    log_free(log);
}

/* Runs of large objects, which are asked for again over more than a cycle, alternate with scans of
 * small ones. Ranking objects by size and age alone would keep the wrong ones. */
static double hit_ratio_between_scans(const char *name)
{
    enum { RUN = 10 * SEGMENT_OBJECTS, RUNS = 40, REACH = 4, FIRST_SCANNED = RUNS * RUN };
    struct log *log = log_new(name);
    struct random random = {1};
    unsigned asked = 0;
    unsigned hits = 0;

    for (uint32_t run = 0; run < RUNS; run++) {
        request_each(log, run * RUN, (run + 1) * RUN, 1);
        for (uint32_t i = 0; i < 4 * RUN; i++) {
            request_sized(log, FIRST_SCANNED + run * 4 * RUN + i, OBJECT_BYTES / 2);
            if (i % 8 || run < REACH)
                continue;

            uint32_t key = (run + 1) * RUN - 1 - (uint32_t)random_below(&random, REACH * RUN);
            asked += run >= RUNS / 2;
            hits += log->objects[key].bytes && request(log, key) && run >= RUNS / 2;
        }
    }
    log_free(log);
    return (double)hits / asked;
}

static void learned_finds_the_segments_of_scans(void **state)
{
    (void)state;
    assert_true(hit_ratio_between_scans("learned") > hit_ratio_between_scans("fifo") + 0.1);
}

static void the_clock_counts_admitted_bytes_and_unannounced_pieces(void **state)
{
    struct log *log = log_new("s3fifo");

    (void)state;
    request_each(log, 0, CYCLE / 2, 1);
    request_each(log, 0, CYCLE / 2, 1);
    scan(log, CYCLE * 3 / 2);
    assert_int_equal(policy_ticks(log->policy), 2 * POLICY_TICKS_PER_CYCLE);
    log_free(log);

    log = log_new("fifo");
    policy_opened(log->policy, 0, POLICY_STREAM_LOG);
    policy_sealed(log->policy, 0, 0, SEGMENT_BYTES);
    assert_int_equal(policy_ticks(log->policy), POLICY_TICKS_PER_CYCLE / SLOTS);
    log_free(log);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(s3fifo_reinserts_once_for_each_hit_up_to_three),
        cmocka_unit_test(sieve_keeps_reinserted_objects_through_a_scan_for_one_write),
        cmocka_unit_test(merge_keeps_the_quarter_that_is_hit_most_steadily),
        cmocka_unit_test(merge_prefers_small_objects_unless_bytes_count),
        cmocka_unit_test(merge_counts_exactly_to_16_and_then_by_chance),
        cmocka_unit_test(lhd_learns_a_loop_that_does_not_fit),
        cmocka_unit_test(lhd_learns_not_to_reinsert_what_is_hit_only_once),
        cmocka_unit_test(halflife_keeps_a_high_score_longer_but_not_for_ever),
        cmocka_unit_test(learned_merges_the_oldest_until_it_has_a_model),
        cmocka_unit_test(learned_finds_the_segments_of_scans),
        cmocka_unit_test(the_clock_counts_admitted_bytes_and_unannounced_pieces)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}

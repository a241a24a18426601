#include "base/bytes.h"
#include "base/hash.h"
#include "tests/placement/members.h"
#include "tests/support/random.h"
#include "tests/support/test.h"
#include "tools/sim/cluster/cluster.h"
#include "tools/sim/sim.h"

enum { HEAD_BYTES = 256, LARGE_BYTES = 3 * 100 * 1024 };

static struct sim *cluster_of(const char *policy, uint64_t capacity,
                              struct sim_cluster_setup cluster)
{
    struct sim_setup setup = {
        .policy = policy, .capacity = capacity, .unit = SIM_BYTES, .cluster = cluster};
    struct sim *sim = NULL;

    assert_int_equal(sim_new(&setup, &sim), 0);
    return sim;
}

static bool hits(struct sim *sim, struct sim_request request)
{
    uint64_t misses = sim_counts(sim)->misses;

    assert_int_equal(sim_run(sim, &request, 1), 0);
    return sim_counts(sim)->misses == misses;
}

static struct sim_request get(uint64_t number, uint64_t bytes)
{
    return (struct sim_request){.key = hash_mix(number + 1), .bytes = bytes};
}

static void only_large_bodies_are_coded_and_only_on_four_servers(void **state)
{
    static const struct {
        unsigned servers;
        enum sim_redundancy redundancy;
        uint64_t bytes;
        uint64_t written;
    } cases[] = {
        {4, SIM_NO_REDUNDANCY, LARGE_BYTES, LARGE_BYTES + HEAD_BYTES},
        {4, SIM_REPLICAS, LARGE_BYTES, 2 * (LARGE_BYTES + HEAD_BYTES)},
        {4, SIM_CODED, LARGE_BYTES, LARGE_BYTES / 3 * 4 + 2 * HEAD_BYTES},
        {100, SIM_C2DN, LARGE_BYTES, LARGE_BYTES / 3 * 4 + 2 * HEAD_BYTES},
        {4, SIM_C2DN, 128 * KIB, 2 * (128 * KIB + HEAD_BYTES)},
        {4, SIM_C2DN, 128 * KIB + 1, (128 * KIB + 1) / 3 * 4 + 2 * HEAD_BYTES},
        {3, SIM_C2DN, LARGE_BYTES, 2 * (LARGE_BYTES + HEAD_BYTES)},
        {1, SIM_C2DN, LARGE_BYTES, LARGE_BYTES + HEAD_BYTES},
        {4, SIM_C2DN, 4 * GIB, 0},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct sim *sim = cluster_of("auto", GIB,
                                     (struct sim_cluster_setup){.servers = cases[i].servers,
                                                                .redundancy = cases[i].redundancy});

        assert_false(hits(sim, get(1, cases[i].bytes)));
        assert_int_equal(sim_counts(sim)->flash_bytes_written, cases[i].written);
        assert_int_equal(hits(sim, get(1, cases[i].bytes)), cases[i].written > 0);
        sim_free(sim);
    }
}

static void a_full_cluster_admits_at_the_second_miss_or_in_place_of_a_stale_object(void **state)
{
    struct sim *sim = cluster_of(
        "auto", 16 * MIB,
        (struct sim_cluster_setup){.servers = 5, .redundancy = SIM_C2DN, .trace_keys = 1000});
    struct sim_request request = get(0, 1000);

    (void)state;
    for (uint64_t number = 1; number < 500; number++)
        assert_false(hits(sim, get(number, LARGE_BYTES)));
    assert_in_range(sim_counts(sim)->flash_bytes_written, 16 * MIB, 24 * MIB);

    request.ttl_seconds = 10;
    assert_false(hits(sim, request));
    assert_false(hits(sim, request));
    assert_true(hits(sim, request));

    request.time_seconds = 10;
    assert_false(hits(sim, request));
    assert_true(hits(sim, request));
    sim_free(sim);
}

/* ---- Against a model in which each server has a queue of records ---- */

enum { MODEL_SERVERS = 7, MODEL_RECORDS = 2048, MODEL_SERVER_BYTES = 24 << 20, MODEL_KEYS = 3000 };

struct record {
    uint64_t key;
    uint64_t version;
    uint64_t bytes;
    uint8_t chunks_needed; /* of a head */
    bool is_head;
};

struct model {
    enum sim_redundancy redundancy;
    struct placement placement;
    struct record records[MODEL_SERVERS][MODEL_RECORDS];
    size_t counts[MODEL_SERVERS];
    uint64_t held_bytes[MODEL_SERVERS];
    uint64_t written_bytes;
    uint64_t version;
};

/* The last digit of its port. */
static size_t server_of(const struct model *model, uint8_t node)
{
    const char *id = model->placement.nodes[node].id;
    return (size_t)(id[strlen(id) - 1] - '1');
}

static void append(struct model *model, uint8_t node, struct record record)
{
    size_t server = server_of(model, node);
    struct record *records = model->records[server];

    for (model->held_bytes[server] += record.bytes;
         model->held_bytes[server] > MODEL_SERVER_BYTES;) {
        model->held_bytes[server] -= records[0].bytes;
        memmove(records, records + 1, --model->counts[server] * sizeof *records);
    }
    assert_true(model->counts[server] < MODEL_RECORDS);
    records[model->counts[server]++] = record;
    model->written_bytes += record.bytes;
}

static struct record *find_head(struct model *model, uint8_t node, uint64_t key)
{
    if (node == NO_NODE)
        return NULL;

    size_t server = server_of(model, node);
    for (size_t i = 0; i < model->counts[server]; i++)
        if (model->records[server][i].key == key && model->records[server][i].is_head)
            return &model->records[server][i];
    return NULL;
}

static size_t count_chunks(const struct model *model, uint64_t version)
{
    size_t chunks = 0;

    for (size_t server = 0; server < MODEL_SERVERS; server++)
        for (size_t i = 0; i < model->counts[server]; i++)
            chunks +=
                model->records[server][i].version == version && !model->records[server][i].is_head;
    return chunks;
}

static void model_store(struct model *model, const struct bucket *bucket,
                        const struct sim_request *request)
{
    size_t copies = model->redundancy == SIM_NO_REDUNDANCY || bucket->slots[1] == NO_NODE ? 1 : 2;
    bool is_coded = model->redundancy == SIM_CODED && bucket->parity != NO_NODE;
    struct record head = {request->key, ++model->version, HEAD_BYTES, 0, true};

    if (request->bytes > 128 * KIB) {
        head.chunks_needed = is_coded ? 3 : 1;
        struct record chunk = {request->key, head.version, request->bytes, 0, false};

        chunk.bytes = is_coded ? (chunk.bytes + 2) / 3 : chunk.bytes;
        for (size_t i = 0; i < (is_coded ? 4 : copies); i++)
            append(model, i < 3 ? bucket->slots[i] : bucket->parity, chunk);
    } else {
        head.bytes += request->bytes;
    }
    for (size_t i = 0; i < copies; i++)
        append(model, bucket->slots[i], head);
}

static bool model_hits(struct model *model, const struct sim_request *request)
{
    const struct bucket *bucket = &model->placement.buckets[sim_cluster_bucket(request->key)];
    struct record *own = find_head(model, bucket->slots[0], request->key);
    struct record *other = find_head(model, bucket->slots[1], request->key);
    struct record *head = own ? own : other;

    if (request->operation == TRACE_GET && head &&
        count_chunks(model, head->version) >= head->chunks_needed) {
        if (!own)
            append(model, bucket->slots[0], *other);
        return true;
    }

    if (own)
        own->key = 0;
    if (other)
        other->key = 0;
    if (request->operation != TRACE_DELETE)
        model_store(model, bucket, request);
    return request->operation != TRACE_GET;
}

static void compare_with_model(enum sim_redundancy redundancy, unsigned servers, unsigned lost)
{
    const uint64_t rows = 10000 / TEST_STRIDE;
    struct random random = {servers};
    struct node members[MODEL_SERVERS];
    struct model *model = calloc(1, sizeof *model);
    struct sim *sim = cluster_of("admit-all", (uint64_t)servers * MODEL_SERVER_BYTES,
                                 (struct sim_cluster_setup){servers, redundancy, lost, 0, rows, 0});

    assert_non_null(model);
    model->redundancy = redundancy;
    fill_members(members, 0, servers);
    placement_update(&model->placement, members, servers, 1);

    for (uint64_t row = 0; row < rows; row++) {
        uint64_t number = random_below(&random, 1 + random_below(&random, MODEL_KEYS));
        struct sim_request request = get(number, hash_mix(number) % (300 * KIB));

        if (row == rows / 2) {
            placement_update(&model->placement, members + lost, servers - lost, 1);
            memset(model->counts, 0, lost * sizeof *model->counts);
        }
        if (!random_below(&random, 20))
            request.operation = random_below(&random, 2) ? TRACE_SET : TRACE_DELETE;

        assert_int_equal(hits(sim, request), model_hits(model, &request));
        assert_int_equal(sim_counts(sim)->flash_bytes_written, model->written_bytes);
    }
    sim_free(sim);
    free(model);
}

static void hits_and_writes_are_those_of_a_model_with_queues(void **state)
{
    (void)state;
    for (enum sim_redundancy redundancy = 0; redundancy <= SIM_CODED; redundancy++) {
        compare_with_model(redundancy, 2, 1);
        compare_with_model(redundancy, 4, 1);
        compare_with_model(redundancy, MODEL_SERVERS, 2);
    }
}

/* ---- A loss ---- */

/* Every object is stored in the first half and asked for again in the second. */
static struct sim_counts lose_between_two_rounds(enum sim_redundancy redundancy, unsigned lost,
                                                 unsigned first_lost)
{
    enum { KEYS = 1000 };
    struct sim *sim =
        cluster_of("auto", 8 * GIB,
                   (struct sim_cluster_setup){6, redundancy, lost, first_lost, 2 * KEYS, KEYS});

    for (uint64_t row = 0; row < 2 * KEYS; row++)
        hits(sim, get(row % KEYS, row % 2 ? LARGE_BYTES : 1000));

    struct sim_counts counts = *sim_counts(sim);
    assert_true(counts.has_lost_servers);
    assert_int_equal(counts.misses_without_loss, 0);
    assert_int_equal(counts.misses_after_loss, counts.misses - KEYS);
    sim_free(sim);
    return counts;
}

static void redundancy_covers_any_one_loss_but_not_two(void **state)
{
    uint64_t unprotected = 0;

    (void)state;
    for (unsigned first = 0; first < 6; first++) {
        unprotected += lose_between_two_rounds(SIM_NO_REDUNDANCY, 1, first).misses_after_loss;
        for (enum sim_redundancy kind = SIM_REPLICAS; kind <= SIM_C2DN; kind++) {
            assert_int_equal(lose_between_two_rounds(kind, 1, first).misses_after_loss, 0);
            assert_true(lose_between_two_rounds(kind, 2, first).misses_after_loss > 0);
        }
    }
    assert_int_equal(unprotected, 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_large_bodies_are_coded_and_only_on_four_servers),
        cmocka_unit_test(a_full_cluster_admits_at_the_second_miss_or_in_place_of_a_stale_object),
        cmocka_unit_test(hits_and_writes_are_those_of_a_model_with_queues),
        cmocka_unit_test(redundancy_covers_any_one_loss_but_not_two),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

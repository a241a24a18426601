/* Runs a worker on a small model of a cache, which can be told to misbehave. */
#include "bench/load/job_worker.h"

#include <stdio.h>
#include <unistd.h>
#include <zstd.h>

#include "bench/load/payload.h"
#include "tests/bench/job_text.h"

enum { MODEL_OBJECTS = 64, MODEL_VALUE_BYTES = 64, STALL_MS = 100 };

enum fault { SOUND, KEEPS_OLD_VALUE, FLIPS_A_BIT, MIXES_UP_KEYS, STALLS_ONCE };

static struct model {
    enum fault fault;
    size_t count;
    struct object {
        char key[16];
        char value[MODEL_VALUE_BYTES];
        bool is_present;
    } objects[MODEL_OBJECTS];
} model;

static struct thread_stats stats;
static _Atomic uint64_t clock_seconds;

static struct object *find(const struct request *request)
{
    struct object *object = model.objects;

    while (object < model.objects + model.count &&
           memcmp(object->key, request->key, sizeof object->key) != 0)
        object++;
    if (object == model.objects + model.count) {
        assert_true(model.count++ < MODEL_OBJECTS);
        memcpy(object->key, request->key, sizeof object->key);
    }
    return object;
}

static int run_request(void *session, struct request *request)
{
    struct object *object = find(request);

    (void)session;
    if (model.fault == STALLS_ONCE) {
        usleep(STALL_MS * 1000);
        model.fault = SOUND;
    }
    request->outcome = OUTCOME_DONE;
    if (request->direction == DIRECTION_TRIM) {
        object->is_present = false;
    } else if (request->direction == DIRECTION_WRITE) {
        if (!object->is_present || model.fault != KEEPS_OLD_VALUE)
            memcpy(object->value, request->value, MODEL_VALUE_BYTES);
        object->value[MODEL_VALUE_BYTES - 1] ^= model.fault == FLIPS_A_BIT ? 1 : 0;
        object->is_present = true;
    } else if (object->is_present) {
        request_hit(request, (model.fault == MIXES_UP_KEYS ? model.objects : object)->value,
                    MODEL_VALUE_BYTES);
    } else {
        request->outcome = OUTCOME_MISS;
    }
    return 0;
}

static int connect_session(void *engine, unsigned depth, void **session)
{
    (void)engine;
    assert_int_equal(depth, 1);
    *session = NULL;
    return 0;
}

static int run_job(const char *settings, enum fault fault)
{
    static const struct driver driver = {
        .connect = connect_session, .disconnect = free, .run = run_request};
    struct worker *worker = NULL;
    char text[256];

    snprintf(text, sizeof text, "[a]\nbs=%d\nsize=%d\n%s", MODEL_VALUE_BYTES,
             MODEL_VALUE_BYTES * MODEL_OBJECTS, settings);
    model = (struct model){.fault = fault};
    clock_seconds = 0;

    struct job_file file = jobs_of(text);
    struct phase_context context = {.driver = &driver,
                                    .stamps_values = file.jobs->verify,
                                    .thread_count = 1,
                                    .clock_seconds = &clock_seconds};
    assert_int_equal(
        worker_new(&context, (struct thread_config){.job = file.jobs}, &stats, &worker), 0);

    int rc = worker_run(worker, NULL);
    worker_free(worker);
    job_file_free(&file);
    return rc;
}

static void miss_fills_but_is_no_write(void **state)
{
    (void)state;
    assert_int_equal(run_job("rw=randread\nloops=4", SOUND), 0);
    assert_int_equal(thread_stats_count(&stats, DIRECTION_READ), 4 * MODEL_OBJECTS);
    assert_int_equal(thread_stats_count(&stats, DIRECTION_WRITE), 0);
    assert_int_equal(stats.hits, 3 * MODEL_OBJECTS);
    assert_int_equal(stats.fills, MODEL_OBJECTS);
    assert_int_equal(stats.set_bytes, MODEL_OBJECTS * (16 + MODEL_VALUE_BYTES));

    assert_int_equal(run_job("rw=randread\nloops=4\nfill_on_miss=0", SOUND), 0);
    assert_int_equal(stats.hits + stats.set_bytes, 0);
}

static void verify_reads_back_every_write(void **state)
{
    (void)state;
    assert_int_equal(run_job("rw=randwrite\nnumber_ios=40\nverify=crc32c", SOUND), 0);
    assert_int_equal(stats.hits, 40);
    assert_int_equal(run_job("rw=randwrite\nverify=crc32c\ndo_verify=0", SOUND), 0);
    assert_int_equal(thread_stats_count(&stats, DIRECTION_READ), 0);
}

static void verify_catches_each_kind_of_wrong_value(void **state)
{
    static const char mixed[] = "rw=randrw\nnorandommap\nloops=20\nverify=crc32c";

    (void)state;
    assert_int_equal(run_job(mixed, SOUND), 0);
    assert_int_equal(run_job(mixed, KEEPS_OLD_VALUE), -EBADMSG);
    assert_contains(error_message(), "overwritten or deleted");
    assert_int_equal(run_job(mixed, FLIPS_A_BIT), -EBADMSG);
    assert_contains(error_message(), "damaged");
    assert_int_equal(run_job(mixed, MIXES_UP_KEYS), -EBADMSG);
}

/* About a hundred operations fall due during the stall, and each is late by its share of it. */
static void stall_adds_latency_to_every_operation_that_it_delays(void **state)
{
    (void)state;
    assert_int_equal(run_job("rw=write\nrate_iops=1000\nloops=2", STALLS_ONCE), 0);
    assert_true(histogram_percentile(&stats.directions[DIRECTION_WRITE].latency_ns, 75) >
                STALL_MS * 1000000 / 2);
    assert_true(stats.runtime_ns >= (2 * MODEL_OBJECTS - 1) * 1000000);
}

static void each_direction_keeps_its_own_rate(void **state)
{
    struct job_file file =
        jobs_of("[a]\nsize=1g\nrw=randrw\nrwmixread=90\nrate_iops=100,\n"
                "rate=,1200k\n[b]\nsize=1g\nrate_iops=1000\nrate_process=poisson");
    unsigned counts[DIRECTIONS] = {0};
    struct rate_limiter limiter;
    uint64_t now_ns = 1;

    (void)state;
    rate_limiter_init(&limiter, &file.jobs[0], 0, now_ns);
    while (now_ns < 1000000000) {
        enum direction direction = rate_limiter_choose(&limiter, DIRECTION_READ, now_ns);

        now_ns = rate_limiter_reserve(&limiter, direction, 4096);
        counts[direction]++;
    }
    assert_near(counts[DIRECTION_READ], 100, 1);
    assert_near(counts[DIRECTION_WRITE], 300, 1);

    unsigned short_gaps = 0;
    rate_limiter_init(&limiter, &file.jobs[1], 0, 0);
    now_ns = 0;
    for (int i = 0; i < 10000; i++) {
        uint64_t due_ns = rate_limiter_reserve(&limiter, DIRECTION_READ, 4096);

        short_gaps += due_ns - now_ns < 1000000;
        now_ns = due_ns;
    }
    assert_near((double)now_ns, 1e10, 4e8);
    assert_near(short_gaps, 6321, 200); /* 1 - 1/e of them */
    job_file_free(&file);
}

static void ramp_is_neither_measured_nor_counted_against_limits(void **state)
{
    (void)state;
    assert_int_equal(run_job("rw=read\nramp_time=20ms", SOUND), 0);
    assert_int_equal(thread_stats_count(&stats, DIRECTION_READ), MODEL_OBJECTS);
}

static void operations_drive_the_simulated_clock(void **state)
{
    (void)state;
    assert_int_equal(run_job("rw=write\nclock_iops=8\nloops=10", SOUND), 0);
    assert_int_equal(clock_seconds, (10 * MODEL_OBJECTS - 1) / 8);
}

static void values_do_not_compress(void **state)
{
    enum { VALUE_BYTES = 1024, VALUES = 16 };
    static char values[VALUES * VALUE_BYTES];
    static char compressed[2 * sizeof values];
    struct payload payload = {0};

    (void)state;
    assert_int_equal(payload_reserve(&payload, VALUE_BYTES), 0);
    for (size_t i = 0; i < VALUES; i++)
        memcpy(values + i * VALUE_BYTES, payload_slice(&payload, i), VALUE_BYTES);
    assert_true(ZSTD_compress(compressed, sizeof compressed, values, sizeof values, 3) >
                sizeof values * 99 / 100);
    payload_free(&payload);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(miss_fills_but_is_no_write),
        cmocka_unit_test(verify_reads_back_every_write),
        cmocka_unit_test(verify_catches_each_kind_of_wrong_value),
        cmocka_unit_test(stall_adds_latency_to_every_operation_that_it_delays),
        cmocka_unit_test(each_direction_keeps_its_own_rate),
        cmocka_unit_test(ramp_is_neither_measured_nor_counted_against_limits),
        cmocka_unit_test(operations_drive_the_simulated_clock),
        cmocka_unit_test(values_do_not_compress),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

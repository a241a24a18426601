#include "bench/load/generator.h"

#include <math.h>

#include "tests/bench/job_text.h"
#include "tests/support/random.h"

enum { MAX_OPERATIONS = 100000 };

static struct operation operations[MAX_OPERATIONS];

/* Fills `operations` with those of one thread of the text's first job, and returns how many. */
static size_t generate(const char *text, uint64_t clone, uint64_t seed)
{
    struct job_file file = jobs_of(text);
    struct generator generator;
    size_t count = 0;

    generator_init(&generator, (struct thread_config){file.jobs, clone, clone, seed});
    generator_limit(&generator);
    while (count < MAX_OPERATIONS &&
           generator_next(&generator, generator_direction(&generator), &operations[count]))
        count++;
    job_file_free(&file);
    return count;
}

static void shuffle_is_a_permutation_of_any_count(void **state)
{
    struct random random = {2};

    (void)state;
    for (uint64_t trial = 0; trial < 200; trial++) {
        bool seen[3000] = {false};
        uint64_t count = trial < 20 ? trial + 1 : 1 + random_below(&random, sizeof seen);
        struct shuffle shuffle;

        shuffle_init(&shuffle, count, random_next(&random));
        for (uint64_t position = 0; position < count; position++) {
            uint64_t value = shuffle_at(&shuffle, position);

            assert_true(value < count && !seen[value]);
            seen[value] = true;
        }
    }
}

static void zipf_gives_each_rank_its_exact_share(void **state)
{
    enum { BLOCKS = 50, DRAWS = 200000 };
    static const double exponents[] = {0, 0.5, 0.99, 1, 1.2, 2.7};

    (void)state;
    for (size_t i = 0; i < sizeof exponents / sizeof *exponents; i++) {
        struct skew skew = {.kind = SKEW_ZIPF, .parameter = exponents[i]};
        double counts[BLOCKS] = {0};
        struct rng rng = {i};
        struct key_distribution distribution;
        double total = 0;

        key_distribution_init(&distribution, &skew, BLOCKS, 1);
        for (int draw = 0; draw < DRAWS; draw++)
            counts[key_distribution_next(&distribution, &rng)]++;
        for (int rank = 1; rank <= BLOCKS; rank++)
            total += pow(rank, -exponents[i]);
        for (unsigned rank = 1; rank <= BLOCKS; rank++) {
            double expected = DRAWS * pow(rank, -exponents[i]) / total;
            assert_near(counts[shuffle_at(&distribution.scatter, rank - 1)], expected,
                        4.5 * sqrt(expected));
        }
    }
}

static void random_pass_visits_each_block_once(void **state)
{
    unsigned visits[1000] = {0};
    size_t in_order = 0;

    (void)state;
    assert_int_equal(generate("[a]\nrw=randrw\nbs=1k\nsize=1000k\nloops=3", 0, 0), 3000);
    for (size_t i = 0; i < 3000; i++) {
        assert_int_equal(visits[operations[i].offset / 1024]++, i / 1000);
        in_order += i > 0 && operations[i].offset == operations[i - 1].offset + 1024;
    }
    assert_true(in_order < 30);
}

static void sequential_modes_step_as_written(void **state)
{
    static const struct {
        const char *text;
        uint64_t blocks[5];
    } cases[] = {
        {"[a]\nsize=16k\nio_size=20k", {0, 1, 2, 3, 0}},
        {"[a]\nsize=32k\nrw=write:4k", {0, 2, 4, 6, 0}},
        {"[a]\nsize=32k\nrw=read:-8k", {0, 7, 6, 5, 4}},
        {"[a]\nsize=32k\nrw=trimwrite", {0, 0, 1, 1, 2}},
        {"[a]\nsize=32k\nnumber_ios=2\nloops=3", {0, 1, 0, 1, 0}},
        {"[a]\nsize=32k\noffset=40k\noffset_increment=400k\nnumjobs=2", {110, 111, 112, 113, 114}},
    };

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        assert_true(generate(cases[i].text, 1, 0) >= 5);
        for (size_t step = 0; step < 5; step++)
            assert_int_equal(operations[step].offset, cases[i].blocks[step] * 4096);
    }
}

static void seed_and_thread_decide_the_order(void **state)
{
    static const char text[] = "[a]\nrw=randread\nsize=1t\nnumber_ios=1";
    uint64_t first[4];

    (void)state;
    for (size_t i = 0; i < 4; i++) {
        generate(text, i == 2, i == 3);
        first[i] = operations[0].object;
    }
    assert_true(first[0] == first[1] && first[0] != first[2] && first[0] != first[3]);
}

static void object_keeps_its_size_and_ttl(void **state)
{
    static struct operation first[10000];
    double short_lived = 0;

    (void)state;
    size_t count = generate("[a]\nrw=randrw\nbsrange=1k-3k\nsize=20000k\nloops=3\n"
                            "ttl=60s/30:5m/:1h/",
                            0, 0);
    for (const struct operation *next = operations; next < operations + count; next++) {
        struct operation *known = &first[next->offset / 2048];

        if (!known->value_bytes)
            *known = *next;
        assert_int_equal(next->object, known->object);
        assert_int_equal(next->value_bytes, known->value_bytes);
        assert_int_equal(next->ttl_seconds, known->ttl_seconds);
        assert_true(next->ttl_seconds == 60 || next->ttl_seconds == 300 ||
                    next->ttl_seconds == 3600);
        short_lived += next->ttl_seconds == 60;
    }
    assert_near(short_lived / (double)count, 0.3, 0.02);
}

static void one_hit_wonders_never_come_again(void **state)
{
    size_t count = generate("[a]\nrw=randread\nsize=40k\nio_size=40m\none_hit_wonders=25", 0, 0);
    uint64_t latest = 0;
    double wonders = 0;

    (void)state;
    for (size_t i = 0; i < count; i++) {
        if (operations[i].offset == GENERATOR_NO_OFFSET) {
            assert_true(operations[i].object > latest);
            latest = operations[i].object;
            wonders++;
        }
    }
    assert_near(wonders / (double)count, 0.25, 0.02);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(shuffle_is_a_permutation_of_any_count),
        cmocka_unit_test(zipf_gives_each_rank_its_exact_share),
        cmocka_unit_test(random_pass_visits_each_block_once),
        cmocka_unit_test(sequential_modes_step_as_written),
        cmocka_unit_test(seed_and_thread_decide_the_order),
        cmocka_unit_test(object_keeps_its_size_and_ttl),
        cmocka_unit_test(one_hit_wonders_never_come_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

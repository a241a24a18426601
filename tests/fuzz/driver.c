/* Runs a fuzz target without libFuzzer.
 *
 *   NAME_fuzz          its seeds, then WEIR_FUZZ_ROUNDS mutations of them, the same in each run
 *   NAME_fuzz FOLDER   writes the seeds there, as a corpus for NAME_libfuzzer
 */
#include <limits.h>

#include "tests/fuzz/fuzz.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

enum { MOST_SEEDS = 64, DEFAULT_ROUNDS = 10000, MOST_EDITS = 6, LONGEST_SPAN = 64 };

struct input {
    uint8_t *data;
    size_t size;
};

#pragma weak fuzz_round_cost

static struct input seeds[MOST_SEEDS];
static size_t seed_count;

/* Allocates exactly, so that a sanitizer sees a read past the end. */
static struct input copy_input(const void *data, size_t size, size_t room)
{
    struct input input = {malloc(size + room ? size + room : 1), size};

    require(input.data);
    memcpy(input.data, data, size);
    return input;
}

static void add_seed(const void *data, size_t size)
{
    require(seed_count < MOST_SEEDS);
    seeds[seed_count++] = copy_input(data, size, 0);
}

static size_t pick_span(struct random *random, size_t available)
{
    return random_below(random, (available < LONGEST_SPAN ? available : LONGEST_SPAN) + 1);
}

static void splice(struct input *input, size_t at, struct random *random)
{
    const struct input *donor = &seeds[random_below(random, seed_count)];
    size_t from = random_below(random, donor->size);
    size_t span = pick_span(random, donor->size - from);

    memmove(input->data + at + span, input->data + at, input->size - at);
    memcpy(input->data + at, donor->data + from, span);
    input->size += span;
}

/* Grows the input by at most LONGEST_SPAN. */
static void edit(struct input *input, struct random *random)
{
    static const uint8_t edges[] = {0, 1, 0x7f, 0x80, 0xff, '\n', '"', '0', '9'};
    size_t at = random_below(random, input->size);
    size_t span = pick_span(random, input->size - at);

    switch (input->size ? random_below(random, 8) : 0) {
    case 0:
    case 1:
        splice(input, at, random);
        break;
    case 2:
        memmove(input->data + at, input->data + at + span, input->size - at - span);
        input->size -= span;
        break;
    case 3:
        memset(input->data + at, edges[random_below(random, sizeof edges)], span / 3);
        break;
    case 4:
        input->size = at;
        break;
    case 5:
        input->data[at] = (uint8_t)random_next(random);
        break;
    default:
        input->data[at] ^= (uint8_t)(1U << random_below(random, 8));
    }
}

static void run_mutation(struct random *random)
{
    const struct input *seed = &seeds[random_below(random, seed_count)];
    struct input draft = copy_input(seed->data, seed->size, MOST_EDITS * LONGEST_SPAN);

    for (uint64_t edits = 1 + random_below(random, MOST_EDITS); edits; edits--)
        edit(&draft, random);

    struct input input = copy_input(draft.data, draft.size, 0);
    LLVMFuzzerTestOneInput(input.data, input.size);
    free(input.data);
    free(draft.data);
}

static void run_rounds(void)
{
    const char *given = getenv("WEIR_FUZZ_ROUNDS");
    unsigned long rounds = given ? strtoul(given, NULL, 10) : DEFAULT_ROUNDS;
    struct random random = {1};

    if (&fuzz_round_cost)
        rounds /= fuzz_round_cost;
    for (size_t i = 0; i < seed_count; i++)
        LLVMFuzzerTestOneInput(seeds[i].data, seeds[i].size);
    for (unsigned long round = 0; round < rounds; round++)
        run_mutation(&random);
    printf("%zu seeds and %lu mutations showed no fault\n", seed_count, rounds);
}

static void write_seeds(const char *folder)
{
    for (size_t i = 0; i < seed_count; i++) {
        char path[PATH_MAX];

        snprintf(path, sizeof path, "%s/seed-%zu", folder, i);
        FILE *file = fopen(path, "we");
        require(file && fwrite(seeds[i].data, 1, seeds[i].size, file) == seeds[i].size);
        require(fclose(file) == 0);
    }
}

int main(int argc, char **argv)
{
    fuzz_seeds(add_seed);
    require(seed_count > 0);

    if (argc > 1)
        write_seeds(argv[1]);
    else
        run_rounds();
    return 0;
}

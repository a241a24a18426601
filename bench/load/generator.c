#include "bench/load/generator.h"

/* An object's number:
 *
 *   block           | 000 | block: 38        | size, folded: 23 |
 *   one-hit wonder  | 001 | thread: 10 | serial: 51             |
 *
 * Blocks come first so that keys sort as a disk's blocks do. */
enum { SIZE_BITS = 23, SIZE_MODULUS = 8388593 /* a prime */, WONDER_SERIAL_BITS = 51 };
#define WONDER_BIT (UINT64_C(1) << (JOB_BLOCK_BITS + SIZE_BITS))

static void lane_init(struct lane *lane, const struct job *job, enum direction direction,
                      uint64_t clone)
{
    lane->block_bytes = job_mean_block_bytes(job, direction);
    lane->blocks = job->size.bytes / lane->block_bytes;
    lane->first_block =
        (job->offset.bytes + clone * job->offset_increment.bytes) / lane->block_bytes;

    int64_t gap = job->random ? 0 : job->pattern_modifier / (int64_t)lane->block_bytes;
    lane->stride =
        (uint64_t)(gap % (int64_t)lane->blocks + (int64_t)lane->blocks + 1) % lane->blocks;
    picker_init(&lane->picker, &job->skew, lane->blocks, lane->block_bytes);
}

void generator_init(struct generator *generator, struct seat seat)
{
    *generator = (struct generator){
        .job = seat.job,
        .dice = {hash_mix(hash_mix(seat.seed) + seat.thread)},
        .next_wonder = WONDER_BIT | (uint64_t)seat.thread << WONDER_SERIAL_BITS,
    };
    for (enum direction direction = 0; direction < DIRECTIONS; direction++) {
        if (job_uses(seat.job, direction))
            lane_init(&generator->lanes[direction], seat.job, direction, seat.clone);
    }
}

static void begin_loop(struct generator *generator)
{
    const struct job *job = generator->job;

    generator->bytes_left = job->io_size.bytes;
    generator->operations_left = job->operation_limit ? job->operation_limit : UINT64_MAX;
}

void generator_limit(struct generator *generator)
{
    generator->is_limited = !generator->job->time_based;
    generator->loops_left = generator->job->loops - 1;
    begin_loop(generator);
}

/* A block costs its lane's mean size, so that one pass over `size` visits each exactly once. */
static bool spend(struct generator *generator, uint64_t bytes)
{
    if (!generator->is_limited)
        return true;

    if (generator->bytes_left < bytes || !generator->operations_left) {
        if (!generator->loops_left)
            return false;
        generator->loops_left--;
        begin_loop(generator);
        for (size_t i = 0; i < DIRECTIONS; i++)
            generator->lanes[i].next_block = 0;
    }
    generator->bytes_left -= bytes < generator->bytes_left ? bytes : generator->bytes_left;
    generator->operations_left--;
    return true;
}

static bool chance(struct generator *generator, double percent)
{
    return percent >= 100 ||
           (percent > 0 && dice_fraction(dice_roll(&generator->dice)) * 100 < percent);
}

enum direction generator_direction(struct generator *generator)
{
    switch (generator->job->pattern) {
    case PATTERN_READ:
        return DIRECTION_READ;
    case PATTERN_WRITE:
        return DIRECTION_WRITE;
    case PATTERN_TRIM:
        return DIRECTION_TRIM;
    case PATTERN_TRIM_WRITE:
        return generator->owes_write ? DIRECTION_WRITE : DIRECTION_TRIM;
    default:
        return chance(generator, generator->job->read_percent) ? DIRECTION_READ : DIRECTION_WRITE;
    }
}

/* As in fio, reads and writes of the same blocks take turns from one map. */
static uint64_t mapped_block(struct generator *generator, enum direction direction)
{
    uint64_t blocks = generator->lanes[direction].blocks;
    bool shares = blocks == generator->lanes[DIRECTION_READ].blocks;
    struct random_map *map = &generator->maps[shares ? DIRECTION_READ : direction];

    if (map->position == map->order.count) {
        shuffle_init(&map->order, blocks, dice_roll(&generator->dice));
        map->position = 0;
    }
    return shuffle_at(&map->order, map->position++);
}

static bool jumps(struct generator *generator, enum direction direction)
{
    const struct job *job = generator->job;
    struct lane *lane = &generator->lanes[direction];

    if (!job->random)
        return false;
    if (lane->run_left) {
        lane->run_left--;
        return false;
    }
    lane->run_left = job->pattern_modifier > 0 ? (uint64_t)job->pattern_modifier - 1 : 0;
    return chance(generator, (double)job->random_percent[direction]);
}

static uint64_t next_block(struct generator *generator, enum direction direction)
{
    const struct job *job = generator->job;
    struct lane *lane = &generator->lanes[direction];
    uint64_t block = lane->next_block;

    if (jumps(generator, direction))
        block = job->skew.kind == SKEW_UNIFORM && !job->no_random_map
                    ? mapped_block(generator, direction)
                    : picker_next(&lane->picker, &generator->dice);

    lane->next_block = block + lane->stride;
    if (lane->next_block >= lane->blocks)
        lane->next_block -= lane->blocks;
    return lane->first_block + block;
}

static uint64_t size_of(const struct job *job, enum direction direction, uint64_t bits)
{
    const struct block_sizes *sizes = &job->sizes[direction];

    if (sizes->form == SIZES_SPLIT)
        return sizes->split.parts[picker_part(&sizes->split, dice_fraction(bits))].value;
    if (sizes->form == SIZES_FIXED)
        return sizes->min_bytes;

    uint64_t step = job->unaligned_sizes ? 1 : sizes->min_bytes;
    uint64_t steps = (sizes->max_bytes - sizes->min_bytes) / step + 1;
    return sizes->min_bytes + step * hash_reduce(bits, steps);
}

static uint32_t ttl_of(const struct job *job, uint64_t bits)
{
    const struct split *mix = &job->ttl_seconds;

    if (!mix->count)
        return 0;
    return (uint32_t)mix->parts[picker_part(mix, dice_fraction(hash_mix(bits)))].value;
}

bool generator_next(struct generator *generator, enum direction direction,
                    struct operation *operation)
{
    const struct job *job = generator->job;
    uint64_t block_bytes = generator->lanes[direction].block_bytes;

    if (generator->owes_write) {
        generator->owes_write = false;
        *operation = generator->trimmed;
        operation->direction = DIRECTION_WRITE;
        return true;
    }
    if (!spend(generator, block_bytes))
        return false;

    bool is_wonder = chance(generator, job->one_hit_percent);
    uint64_t block = is_wonder ? generator->next_wonder++ : next_block(generator, direction);
    uint64_t traits = dice_roll(&(struct dice){block});
    uint64_t value_bytes = size_of(job, direction, traits);

    *operation = (struct operation){
        .direction = direction,
        .object = is_wonder ? block : block << SIZE_BITS | value_bytes % SIZE_MODULUS,
        .value_bytes = value_bytes,
        .ttl_seconds = ttl_of(job, traits),
        .offset = is_wonder ? GENERATOR_NO_OFFSET : block * block_bytes,
    };
    if (job->pattern == PATTERN_TRIM_WRITE) {
        generator->trimmed = *operation;
        generator->owes_write = true;
    }
    return true;
}

bool generator_next_change(struct generator *generator, struct operation *operation)
{
    while (generator_next(generator, generator_direction(generator), operation)) {
        if (operation->direction != DIRECTION_READ)
            return true;
    }
    return false;
}

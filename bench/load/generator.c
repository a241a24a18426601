#include "bench/load/generator.h"

/* An object's number:
 *
 *   block           | 000 | block: 38        | size, folded: 23 |
 *   one-hit wonder  | 001 | thread: 10 | serial: 51             |
 *
 * Blocks come first so that keys sort as a disk's blocks do. */
enum { SIZE_BITS = 23, SIZE_MODULUS = 8388593 /* a prime */, WONDER_SERIAL_BITS = 51 };
#define WONDER_BIT (UINT64_C(1) << (JOB_BLOCK_BITS + SIZE_BITS))

static void range_init(struct block_range *range, const struct job *job, enum direction direction,
                       uint64_t clone)
{
    range->block_bytes = job_mean_block_bytes(job, direction);
    range->blocks =
        (job->zones.transfer_bytes ? job->zones.range_bytes : job->size.bytes) / range->block_bytes;
    range->first_block =
        (job->offset.bytes + clone * job->offset_increment.bytes) / range->block_bytes;

    int64_t gap = job->random ? 0 : job->pattern_modifier / (int64_t)range->block_bytes;
    range->stride =
        (uint64_t)(gap % (int64_t)range->blocks + (int64_t)range->blocks + 1) % range->blocks;
    key_distribution_init(&range->distribution, &job->skew, range->blocks, range->block_bytes);
}

void generator_init(struct generator *generator, struct thread_config thread_config)
{
    *generator = (struct generator){
        .job = thread_config.job,
        .rng = {hash_mix(hash_mix(thread_config.seed) + thread_config.thread)},
        .next_wonder = WONDER_BIT | (uint64_t)thread_config.thread << WONDER_SERIAL_BITS,
    };
    for (enum direction direction = 0; direction < DIRECTIONS; direction++) {
        if (job_uses(thread_config.job, direction))
            range_init(&generator->ranges[direction], thread_config.job, direction,
                       thread_config.clone);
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

/* A block counts as its range's mean size, so that one pass over `size` visits each exactly
 * once. */
static bool take_from_limits(struct generator *generator, uint64_t bytes)
{
    if (!generator->is_limited)
        return true;

    if (generator->bytes_left < bytes || !generator->operations_left) {
        if (!generator->loops_left)
            return false;
        generator->loops_left--;
        begin_loop(generator);
        for (size_t i = 0; i < DIRECTIONS; i++)
            generator->ranges[i].next_block = 0;
    }
    generator->bytes_left -= bytes < generator->bytes_left ? bytes : generator->bytes_left;
    generator->operations_left--;
    return true;
}

static bool chance(struct generator *generator, double percent)
{
    return percent >= 100 ||
           (percent > 0 && rng_fraction(rng_next(&generator->rng)) * 100 < percent);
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
        return generator->has_pending_write ? DIRECTION_WRITE : DIRECTION_TRIM;
    default:
        return chance(generator, generator->job->read_percent) ? DIRECTION_READ : DIRECTION_WRITE;
    }
}

/* As in fio, reads and writes of the same blocks take turns from one map. */
static uint64_t mapped_block(struct generator *generator, enum direction direction)
{
    uint64_t blocks = generator->ranges[direction].blocks;
    bool shares = blocks == generator->ranges[DIRECTION_READ].blocks;
    struct random_map *map = &generator->maps[shares ? DIRECTION_READ : direction];

    if (map->position == map->order.count) {
        shuffle_init(&map->order, blocks, rng_next(&generator->rng));
        map->position = 0;
    }
    return shuffle_at(&map->order, map->position++);
}

static bool picks_random_block(struct generator *generator, enum direction direction)
{
    const struct job *job = generator->job;
    struct block_range *range = &generator->ranges[direction];

    if (!job->random)
        return false;
    if (range->run_left) {
        range->run_left--;
        return false;
    }
    range->run_left = job->pattern_modifier > 0 ? (uint64_t)job->pattern_modifier - 1 : 0;
    return chance(generator, (double)job->random_percent[direction]);
}

static uint64_t next_block(struct generator *generator, enum direction direction)
{
    const struct job *job = generator->job;
    struct block_range *range = &generator->ranges[direction];
    uint64_t block = range->next_block;

    if (picks_random_block(generator, direction))
        block = job->skew.kind == SKEW_UNIFORM && !job->no_random_map
                    ? mapped_block(generator, direction)
                    : key_distribution_next(&range->distribution, &generator->rng);

    range->next_block = block + range->stride;
    if (range->next_block >= range->blocks)
        range->next_block -= range->blocks;
    return range->first_block + range->zone_block + block;
}

/* Moves to the next zone once this one has had its share, and counts `bytes` toward the zone. */
static void count_in_zone(struct generator *generator, uint64_t bytes)
{
    const struct job *job = generator->job;

    if (generator->zone_transferred >= job->zones.transfer_bytes) {
        generator->zone_transferred = 0;
        generator->zone_offset += job->zones.range_bytes + job->zones.skip_bytes;
        if (generator->zone_offset > job->size.bytes - job->zones.range_bytes)
            generator->zone_offset = 0;

        for (enum direction direction = 0; direction < DIRECTIONS; direction++) {
            struct block_range *range = &generator->ranges[direction];

            range->zone_block = range->blocks ? generator->zone_offset / range->block_bytes : 0;
            range->next_block = 0;
            generator->maps[direction].position = generator->maps[direction].order.count;
        }
    }
    generator->zone_transferred += bytes;
}

static uint64_t size_of(const struct job *job, enum direction direction, uint64_t bits)
{
    const struct block_sizes *sizes = &job->sizes[direction];

    if (sizes->form == SIZES_SPLIT)
        return sizes->split.parts[split_choose_part(&sizes->split, rng_fraction(bits))].value;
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
    return (uint32_t)mix->parts[split_choose_part(mix, rng_fraction(hash_mix(bits)))].value;
}

bool generator_next(struct generator *generator, enum direction direction,
                    struct operation *operation)
{
    const struct job *job = generator->job;
    uint64_t block_bytes = generator->ranges[direction].block_bytes;

    if (generator->has_pending_write) {
        generator->has_pending_write = false;
        *operation = generator->trimmed;
        operation->direction = DIRECTION_WRITE;
        return true;
    }
    if (!take_from_limits(generator, block_bytes))
        return false;
    if (job->zones.transfer_bytes)
        count_in_zone(generator, block_bytes);

    bool is_wonder = chance(generator, job->one_hit_percent);
    uint64_t block = is_wonder ? generator->next_wonder++ : next_block(generator, direction);
    uint64_t traits = rng_next(&(struct rng){block});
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
        generator->has_pending_write = true;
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

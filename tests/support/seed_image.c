#include "tests/support/seed_image.h"

#include "engine/api/cache.h"
#include "tests/support/cache.h"
#include "tests/support/require.h"
#include "tests/support/tier_of.h"

enum { KEYS = 120, NEW_KEYS = 30, NEW_VALUE_BYTES = 30000, PATCH_BYTES = 3, SEEDS = 48 };

static weir_options *options_for(struct simulated *machine)
{
    return simulated_attach(machine, cache_options("devices=a device_size=1M memory=2M "
                                                   "dram_fifo=32k admission=all power_loss=keep"));
}

/* Large and small values, some with a TTL, some deleted, and several summaries to a segment. */
static void fill(weir *cache, uint64_t first, uint64_t end)
{
    for (uint64_t key = first; key < end; key++) {
        require(cache_put(cache, key, 1, key % 50 == 9 ? 50000 : 16 + key * 20,
                          key % 5 ? 0 : 1000000) == 0);
        if (key % 20 == 19)
            require(weir_flush(cache) == 0);
    }
    for (uint64_t key = first; key < end; key += 3)
        require(cache_delete(cache, key) == 0);
}

static void describe(struct seed_image *seed_image, struct simulated *machine, weir *cache)
{
    const struct segment *segment = residence_of(cache, 1).segment;
    uint8_t page[SUPERBLOCK_BYTES];

    simulated_peek(machine, "a", page, sizeof page, 0);
    require(superblock_decode(page, &seed_image->superblock) == SUPERBLOCK_VALID && segment);
    seed_image->summary_sequence = segment->sequence;
    seed_image->summary_offset = segment->summary.offset;
    seed_image->summary_size = segment->summary.size;
    seed_image->summary_device_offset =
        spot_in_segment(cache, segment, segment->summary.offset).offset;

    for (uint32_t sector = 0; sector <= journal_open_sector(cache); sector++) {
        uint64_t offset = spot_in_journal(cache, sector, 0).offset;
        struct sector_state state;

        simulated_peek(machine, "a", page, SECTOR_BYTES, offset);
        require(sector_verify(page, &seed_image->superblock.secret,
                              &seed_image->superblock.journal.current, sector, &state));
        seed_image->sectors[seed_image->sector_count] = sector;
        seed_image->sector_offsets[seed_image->sector_count] = offset;
        seed_image->sector_count += state.used > 0;
    }
}

/* The restart in the middle puts snapshots into the journal. */
static struct simulated *make(struct seed_image *seed_image)
{
    struct simulated *machine = simulated_new();
    weir *cache = cache_open(options_for(machine));

    fill(cache, 0, KEYS / 2);
    require(weir_close(cache) == 0);
    cache = cache_open(options_for(machine));
    fill(cache, KEYS / 2, KEYS);

    struct simulated *killed = simulated_crash(machine, CRASH_KILL, 0);
    describe(seed_image, killed, cache);
    require(weir_close(cache) == 0);
    simulated_free(machine);

    require(seed_image_try(simulated_crash(killed, CRASH_KILL, 0)) == KEYS / 3 * 2);
    return killed;
}

struct simulated *seed_image_copy(const struct seed_image **result)
{
    static struct seed_image seed_image;
    static struct simulated *original;

    if (!original)
        original = make(&seed_image);
    *result = &seed_image;
    return simulated_crash(original, CRASH_KILL, 0);
}

int seed_image_try(struct simulated *machine)
{
    weir *cache = NULL;

    int rc = cache_try_open(options_for(machine), &cache);
    if (rc == 0) {
        rc = (int)cache_count_hits(cache, 0, KEYS, 1);

        /* A superblock may say that the device has failed. */
        bool has_device = cache_stat(cache, "device.0.state") == WEIR_DEVICE_ACTIVE;
        cache_put_range(cache, KEYS, KEYS + NEW_KEYS, 1, NEW_VALUE_BYTES, 0);
        require(!has_device || cache_version(cache, KEYS + NEW_KEYS - 1) == 1);
        (void)cache_count_hits(cache, 0, KEYS, 1);
        require((weir_close(cache) == 0) == has_device);
    }
    simulated_free(machine);
    return rc;
}

void seed_image_patch(uint8_t *bytes, size_t size, const uint8_t *input, size_t input_size)
{
    for (size_t at = 0; at + PATCH_BYTES <= input_size; at += PATCH_BYTES)
        bytes[(size_t)(input[at] | input[at + 1] << 8) % size] = input[at + 2];
}

void seed_image_seeds(void (*add)(const void *data, size_t size))
{
    struct random random = {1};

    for (size_t i = 0; i < SEEDS; i++) {
        uint8_t seed[4 * PATCH_BYTES];

        random_fill(&random, seed, sizeof seed);
        add(seed, (1 + i % 4) * PATCH_BYTES);
    }
}

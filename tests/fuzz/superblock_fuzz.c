/* Changes the superblock, gives it a good checksum again, and opens the cache. */
#include "base/bytes.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"
#include "tests/support/seed_image.h"

const unsigned fuzz_round_cost = 50;

/* The checksum covers all from the version on. Beyond the first few members there are only zeros.
 */
enum { CHECKSUM_AT = 8, VERSION_AT = 16, USED_BYTES = 800 };

static void require_stable_encoding(const struct superblock *superblock)
{
    uint8_t first[SUPERBLOCK_BYTES];
    uint8_t second[SUPERBLOCK_BYTES];
    struct superblock decoded;

    superblock_encode(superblock, first);
    require(superblock_decode(first, &decoded) == SUPERBLOCK_VALID);
    superblock_encode(&decoded, second);
    require(memcmp(first, second, SUPERBLOCK_BYTES) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct seed_image *seed_image = NULL;
    struct simulated *machine = seed_image_copy(&seed_image);
    uint8_t page[SUPERBLOCK_BYTES];
    struct superblock superblock;

    superblock_encode(&seed_image->superblock, page);
    seed_image_patch(page + VERSION_AT, USED_BYTES, data, size);
    store64(page + CHECKSUM_AT, hash_public(page + VERSION_AT, SUPERBLOCK_BYTES - VERSION_AT));
    for (unsigned copy = 0; copy < 2; copy++)
        simulated_poke(machine, "a", page, sizeof page,
                       superblock_offset(simulated_size(machine, "a"), copy));

    bool is_valid = superblock_decode(page, &superblock) == SUPERBLOCK_VALID;
    if (is_valid)
        require_stable_encoding(&superblock);

    int rc = seed_image_try(machine);
    require(rc == -EINVAL || (rc >= 0 && is_valid));
    require(size >= 3 || rc > 0);
    return 0;
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    seed_image_seeds(add);
}

/* Changes the journal's entries, seals their sectors again, and has the cache recover by them. */
#include "flash/journal/journal_format.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"
#include "tests/support/seed_image.h"

const unsigned fuzz_round_cost = 50;

static uint8_t entries[SPECIMEN_MOST_SECTORS * SECTOR_PAYLOAD_BYTES];

/* Copies the entries of all sectors to `entries`, or from there. Returns their size. */
static size_t carry_entries(const struct seed_image *seed_image, struct simulated *machine,
                            bool back)
{
    const struct secret *secret = &seed_image->superblock.secret;
    const struct journal_generation *part = &seed_image->superblock.journal.current;
    size_t size = 0;

    for (uint32_t i = 0; i < seed_image->sector_count; i++) {
        uint8_t sector[SECTOR_BYTES];
        struct sector_state state;

        simulated_peek(machine, "a", sector, SECTOR_BYTES, seed_image->sector_offsets[i]);
        require(sector_verify(sector, secret, part, seed_image->sectors[i], &state));
        if (back) {
            memcpy(sector + SECTOR_HEADER_BYTES, entries + size, state.used);
            sector_add_checksum(sector, secret, part, seed_image->sectors[i], state);
            simulated_poke(machine, "a", sector, SECTOR_BYTES, seed_image->sector_offsets[i]);
        } else {
            memcpy(entries + size, sector + SECTOR_HEADER_BYTES, state.used);
        }
        size += state.used;
    }
    return size;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct seed_image *seed_image = NULL;
    struct simulated *machine = seed_image_copy(&seed_image);

    seed_image_patch(entries, carry_entries(seed_image, machine, false), data, size);
    (void)carry_entries(seed_image, machine, true);
    require(seed_image_try(machine) >= 0);
    return 0;
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    seed_image_seeds(add);
}

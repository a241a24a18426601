#include "tests/support/disk_image.h"

#include "base/bytes.h"
#include "flash/io/device.h"
#include "tests/support/require.h"

enum { TEAR_BYTES = 512 };

/* A page is constant while it has several references. NULL stands for zeros. */
struct page {
    atomic_uint references;
    uint8_t bytes[PAGE_BYTES];
};

enum { LATEST, EARLIER, DURABLE, AGES };

struct disk_image_slot {
    struct page *pages[AGES];
};

static uint64_t slot_count(const struct disk_image *disk_image)
{
    return align_up(disk_image->size, PAGE_BYTES) / PAGE_BYTES;
}

static void set_page(struct page **reference, struct page *page)
{
    struct page *old = *reference;

    if (old == page)
        return;
    if (page)
        page->references++;
    *reference = page;
    if (old && --old->references == 0)
        free(old);
}

static const uint8_t *bytes_of(const struct page *page)
{
    static const uint8_t zeros[PAGE_BYTES];
    return page ? page->bytes : zeros;
}

/* Points the reference at a private copy of its page. */
static uint8_t *detach(struct page **reference)
{
    struct page *page = malloc(sizeof *page);

    require(page);
    atomic_init(&page->references, 0);
    memcpy(page->bytes, bytes_of(*reference), PAGE_BYTES);
    set_page(reference, page);
    return page->bytes;
}

static void set_all_ages(struct disk_image_slot *slot, struct page *page)
{
    for (int age = 0; age < AGES; age++)
        set_page(&slot->pages[age], page);
}

static bool is_synced(const struct disk_image_slot *slot)
{
    return slot->pages[LATEST] == slot->pages[DURABLE];
}

void disk_image_grow(struct disk_image *disk_image, uint64_t size)
{
    uint64_t old_count = slot_count(disk_image);
    if (size <= disk_image->size)
        return;

    disk_image->size = size;
    disk_image->slots =
        realloc(disk_image->slots, slot_count(disk_image) * sizeof *disk_image->slots);
    require(disk_image->slots);
    memset(disk_image->slots + old_count, 0,
           (slot_count(disk_image) - old_count) * sizeof *disk_image->slots);
}

void disk_image_clear(struct disk_image *disk_image)
{
    for (uint64_t i = 0; i < slot_count(disk_image); i++)
        set_all_ages(&disk_image->slots[i], NULL);
    free(disk_image->slots);
    *disk_image = (struct disk_image){0};
}

void disk_image_read(const struct disk_image *disk_image, void *buffer, size_t size,
                     uint64_t offset)
{
    for (size_t done = 0, part = 0; done < size; done += part) {
        const struct disk_image_slot *slot = &disk_image->slots[(offset + done) / PAGE_BYTES];
        size_t within = (offset + done) % PAGE_BYTES;

        part = MIN(size - done, PAGE_BYTES - within);
        memcpy((char *)buffer + done, bytes_of(slot->pages[LATEST]) + within, part);
    }
}

void disk_image_write(struct disk_image *disk_image, const void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0, part = 0; done < size; done += part) {
        struct disk_image_slot *slot = &disk_image->slots[(offset + done) / PAGE_BYTES];
        size_t within = (offset + done) % PAGE_BYTES;

        part = MIN(size - done, PAGE_BYTES - within);
        set_page(&slot->pages[EARLIER], slot->pages[LATEST]);
        memcpy(detach(&slot->pages[LATEST]) + within, (const char *)data + done, part);
    }
}

void disk_image_sync(struct disk_image *disk_image)
{
    for (uint64_t i = 0; i < slot_count(disk_image); i++) {
        if (!is_synced(&disk_image->slots[i]))
            set_all_ages(&disk_image->slots[i], disk_image->slots[i].pages[LATEST]);
    }
}

struct disk_image disk_image_copy(const struct disk_image *disk_image)
{
    struct disk_image copy = {0};

    disk_image_grow(&copy, disk_image->size);
    for (uint64_t i = 0; i < slot_count(&copy); i++) {
        for (int age = 0; age < AGES; age++)
            set_page(&copy.slots[i].pages[age], disk_image->slots[i].pages[age]);
    }
    return copy;
}

static void garble(struct disk_image_slot *slot, struct random *random)
{
    uint8_t *bytes = detach(&slot->pages[LATEST]);

    if (random_below(random, 2)) {
        random_fill(random, bytes, PAGE_BYTES);
        return;
    }
    for (size_t at = 0; at < PAGE_BYTES; at += TEAR_BYTES) {
        if (random_below(random, 2))
            memcpy(bytes + at, bytes_of(slot->pages[DURABLE]) + at, TEAR_BYTES);
    }
}

void disk_image_cut_power(struct disk_image *disk_image, enum crash crash, struct random *random)
{
    /* From every block to one in 32: recovery gets further where few are harmed. */
    uint64_t rarity = bit((unsigned)random_below(random, 6));

    for (uint64_t i = 0; i < slot_count(disk_image); i++) {
        struct disk_image_slot *slot = &disk_image->slots[i];
        uint64_t age = crash == CRASH_CUT_DROPPING ? DURABLE : LATEST;
        if (is_synced(slot))
            continue;

        if (crash >= CRASH_CUT_MIXING && random_below(random, rarity) == 0)
            age = random_below(random, crash == CRASH_CUT_GARBLING ? 2 * AGES : AGES);
        if (age >= AGES)
            garble(slot, random);
        set_all_ages(slot, slot->pages[age < AGES ? age : LATEST]);
    }
}

void disk_image_flip(struct disk_image *disk_image, uint64_t offset, size_t size)
{
    require(offset + size <= disk_image->size);

    for (size_t done = 0, part = 0; done < size; done += part) {
        struct disk_image_slot *slot = &disk_image->slots[(offset + done) / PAGE_BYTES];
        size_t within = (offset + done) % PAGE_BYTES;
        bool was_synced = is_synced(slot);
        uint8_t *bytes = detach(&slot->pages[LATEST]);

        part = MIN(size - done, PAGE_BYTES - within);
        for (size_t i = within; i < within + part; i++)
            bytes[i] ^= 0xff;
        if (was_synced)
            set_all_ages(slot, slot->pages[LATEST]);
    }
}

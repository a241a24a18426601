#include "tests/support/disk_image.h"

#include "base/bytes.h"
#include "flash/io/device.h"
#include "tests/support/require.h"

enum { TEAR_BYTES = 512 };

/* Constant while it has several holders. NULL stands for zeros. */
struct page {
    atomic_uint holders;
    uint8_t bytes[PAGE_BYTES];
};

enum { LATEST, EARLIER, DURABLE, AGES };

struct medium_slot {
    struct page *pages[AGES];
};

static uint64_t slot_count(const struct medium *medium)
{
    return align_up(medium->size, PAGE_BYTES) / PAGE_BYTES;
}

static void place(struct page **holder, struct page *page)
{
    struct page *old = *holder;

    if (old == page)
        return;
    if (page)
        page->holders++;
    *holder = page;
    if (old && --old->holders == 0)
        free(old);
}

static const uint8_t *bytes_of(const struct page *page)
{
    static const uint8_t zeros[PAGE_BYTES];
    return page ? page->bytes : zeros;
}

/* Gives the holder a page of its own, with the same bytes. */
static uint8_t *detach(struct page **holder)
{
    struct page *page = malloc(sizeof *page);

    require(page);
    atomic_init(&page->holders, 0);
    memcpy(page->bytes, bytes_of(*holder), PAGE_BYTES);
    place(holder, page);
    return page->bytes;
}

static void settle(struct medium_slot *slot, struct page *page)
{
    for (int age = 0; age < AGES; age++)
        place(&slot->pages[age], page);
}

static bool is_synced(const struct medium_slot *slot)
{
    return slot->pages[LATEST] == slot->pages[DURABLE];
}

void medium_grow(struct medium *medium, uint64_t size)
{
    uint64_t old_count = slot_count(medium);
    if (size <= medium->size)
        return;

    medium->size = size;
    medium->slots = realloc(medium->slots, slot_count(medium) * sizeof *medium->slots);
    require(medium->slots);
    memset(medium->slots + old_count, 0, (slot_count(medium) - old_count) * sizeof *medium->slots);
}

void medium_clear(struct medium *medium)
{
    for (uint64_t i = 0; i < slot_count(medium); i++)
        settle(&medium->slots[i], NULL);
    free(medium->slots);
    *medium = (struct medium){0};
}

void medium_read(const struct medium *medium, void *buffer, size_t size, uint64_t offset)
{
    for (size_t done = 0, part = 0; done < size; done += part) {
        const struct medium_slot *slot = &medium->slots[(offset + done) / PAGE_BYTES];
        size_t within = (offset + done) % PAGE_BYTES;

        part = MIN(size - done, PAGE_BYTES - within);
        memcpy((char *)buffer + done, bytes_of(slot->pages[LATEST]) + within, part);
    }
}

void medium_write(struct medium *medium, const void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0, part = 0; done < size; done += part) {
        struct medium_slot *slot = &medium->slots[(offset + done) / PAGE_BYTES];
        size_t within = (offset + done) % PAGE_BYTES;

        part = MIN(size - done, PAGE_BYTES - within);
        place(&slot->pages[EARLIER], slot->pages[LATEST]);
        memcpy(detach(&slot->pages[LATEST]) + within, (const char *)data + done, part);
    }
}

void medium_sync(struct medium *medium)
{
    for (uint64_t i = 0; i < slot_count(medium); i++) {
        if (!is_synced(&medium->slots[i]))
            settle(&medium->slots[i], medium->slots[i].pages[LATEST]);
    }
}

struct medium medium_copy(const struct medium *medium)
{
    struct medium copy = {0};

    medium_grow(&copy, medium->size);
    for (uint64_t i = 0; i < slot_count(&copy); i++) {
        for (int age = 0; age < AGES; age++)
            place(&copy.slots[i].pages[age], medium->slots[i].pages[age]);
    }
    return copy;
}

static void garble(struct medium_slot *slot, struct random *random)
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

void medium_cut_power(struct medium *medium, enum crash crash, struct random *random)
{
    /* From every block to one in 32: recovery gets further where few are harmed. */
    uint64_t rarity = bit((unsigned)random_below(random, 6));

    for (uint64_t i = 0; i < slot_count(medium); i++) {
        struct medium_slot *slot = &medium->slots[i];
        uint64_t age = crash == CRASH_CUT_DROPPING ? DURABLE : LATEST;
        if (is_synced(slot))
            continue;

        if (crash >= CRASH_CUT_MIXING && random_below(random, rarity) == 0)
            age = random_below(random, crash == CRASH_CUT_GARBLING ? 2 * AGES : AGES);
        if (age >= AGES)
            garble(slot, random);
        settle(slot, slot->pages[age < AGES ? age : LATEST]);
    }
}

void medium_flip(struct medium *medium, uint64_t offset, size_t size)
{
    require(offset + size <= medium->size);

    for (size_t done = 0, part = 0; done < size; done += part) {
        struct medium_slot *slot = &medium->slots[(offset + done) / PAGE_BYTES];
        size_t within = (offset + done) % PAGE_BYTES;
        bool was_synced = is_synced(slot);
        uint8_t *bytes = detach(&slot->pages[LATEST]);

        part = MIN(size - done, PAGE_BYTES - within);
        for (size_t i = within; i < within + part; i++)
            bytes[i] ^= 0xff;
        if (was_synced)
            settle(slot, slot->pages[LATEST]);
    }
}

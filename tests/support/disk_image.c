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

enum { GROUP_SLOTS = 64 };

/* Only the groups that have been written exist, so an image may have any size. */
struct disk_image_group {
    uint64_t number;
    struct disk_image_slot slots[GROUP_SLOTS];
};

static uint64_t slot_count(const struct disk_image *disk_image)
{
    return disk_image->group_count * GROUP_SLOTS;
}

/* Counts through the slots that exist, in the order of their offsets. */
static struct disk_image_slot *slot_at(const struct disk_image *disk_image, uint64_t index)
{
    return &disk_image->groups[index / GROUP_SLOTS]->slots[index % GROUP_SLOTS];
}

/* The index of the first group whose number is at least `number`. */
static size_t find_group(const struct disk_image *disk_image, uint64_t number)
{
    size_t low = 0;

    for (size_t high = disk_image->group_count; low < high;) {
        size_t middle = (low + high) / 2;

        if (disk_image->groups[middle]->number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Returns NULL if nothing near `offset` has been written. */
static struct disk_image_slot *find_slot(const struct disk_image *disk_image, uint64_t offset)
{
    uint64_t page = offset / PAGE_BYTES;
    size_t at = find_group(disk_image, page / GROUP_SLOTS);

    if (at == disk_image->group_count || disk_image->groups[at]->number != page / GROUP_SLOTS)
        return NULL;
    return &disk_image->groups[at]->slots[page % GROUP_SLOTS];
}

static void add_group(struct disk_image *disk_image, uint64_t number)
{
    size_t at = find_group(disk_image, number);
    size_t count = disk_image->group_count++;
    struct disk_image_group *group = calloc(1, sizeof *group);
    struct disk_image_group **groups =
        realloc((void *)disk_image->groups, (count + 1) * sizeof(struct disk_image_group *));

    require(group && groups);
    memmove((void *)(groups + at + 1), (void *)(groups + at),
            (count - at) * sizeof(struct disk_image_group *));
    group->number = number;
    groups[at] = group;
    disk_image->groups = groups;
}

static struct disk_image_slot *make_slot(struct disk_image *disk_image, uint64_t offset)
{
    if (!find_slot(disk_image, offset))
        add_group(disk_image, offset / PAGE_BYTES / GROUP_SLOTS);
    return find_slot(disk_image, offset);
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
    disk_image->size = MAX(disk_image->size, size);
}

void disk_image_clear(struct disk_image *disk_image)
{
    for (uint64_t i = 0; i < slot_count(disk_image); i++)
        set_all_ages(slot_at(disk_image, i), NULL);
    for (size_t i = 0; i < disk_image->group_count; i++)
        free(disk_image->groups[i]);
    free((void *)disk_image->groups);
    *disk_image = (struct disk_image){0};
}

void disk_image_read(const struct disk_image *disk_image, void *buffer, size_t size,
                     uint64_t offset)
{
    for (size_t done = 0, part = 0; done < size; done += part) {
        const struct disk_image_slot *slot = find_slot(disk_image, offset + done);
        size_t within = (offset + done) % PAGE_BYTES;

        part = MIN(size - done, PAGE_BYTES - within);
        memcpy((char *)buffer + done, bytes_of(slot ? slot->pages[LATEST] : NULL) + within, part);
    }
}

void disk_image_write(struct disk_image *disk_image, const void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0, part = 0; done < size; done += part) {
        struct disk_image_slot *slot = make_slot(disk_image, offset + done);
        size_t within = (offset + done) % PAGE_BYTES;

        part = MIN(size - done, PAGE_BYTES - within);
        set_page(&slot->pages[EARLIER], slot->pages[LATEST]);
        memcpy(detach(&slot->pages[LATEST]) + within, (const char *)data + done, part);
    }
}

void disk_image_sync(struct disk_image *disk_image)
{
    for (uint64_t i = 0; i < slot_count(disk_image); i++) {
        if (!is_synced(slot_at(disk_image, i)))
            set_all_ages(slot_at(disk_image, i), slot_at(disk_image, i)->pages[LATEST]);
    }
}

struct disk_image disk_image_copy(const struct disk_image *disk_image)
{
    struct disk_image copy = {0};

    disk_image_grow(&copy, disk_image->size);
    for (size_t i = 0; i < disk_image->group_count; i++)
        add_group(&copy, disk_image->groups[i]->number);
    for (uint64_t i = 0; i < slot_count(&copy); i++) {
        for (int age = 0; age < AGES; age++)
            set_page(&slot_at(&copy, i)->pages[age], slot_at(disk_image, i)->pages[age]);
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
        struct disk_image_slot *slot = slot_at(disk_image, i);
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
        struct disk_image_slot *slot = make_slot(disk_image, offset + done);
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

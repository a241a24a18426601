#include "edge/http/store/purged_prefixes.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "base/grace.h"
#include "base/hash.h"
#include "edge/http/store/entry.h"
#include "edge/net/cache_stat.h"

/* The saved table is its version, and then for each prefix in order:
 *
 *   number (8 bytes) | size (4 bytes) | text
 *
 * PREFIXES_MARK is the version that is needed. It is even while the table is empty. */
#define TABLE_KEY "hp"
enum { RECORD_HEADER_BYTES = 12, NO_PARENT = -1, LOAD_PAUSE_US = 5000, LOAD_TRIES_AT_OPEN = 200 };

struct prefix {
    struct prefix_purge purge;
    int parent; /* the position of the longest other prefix that this one begins with */
    uint32_t size;
    char text[MAX_PREFIX_BYTES];
};

/* A table does not change once it is published. */
struct prefix_table {
    int count;
    struct prefix list[]; /* sorted by text */
};

struct purged_prefixes {
    struct grace grace;                 /* readers of `table` enter it */
    struct prefix_table *_Atomic table; /* seq_cst; NULL while it is empty */
    pthread_mutex_t lock;               /* held to replace or save the table */
    atomic_bool is_loading; /* seq_cst; `table` purges everything, until the saved one is found */
    _Atomic uint64_t clear_serial; /* seq_cst; of the last purge of everything */
    weir *cache;
};

static struct string_view text_of(const struct prefix *prefix)
{
    return (struct string_view){prefix->text, prefix->size};
}

static bool begins_with(struct string_view text, struct string_view start)
{
    return text.size >= start.size && memcmp(text.at, start.at, start.size) == 0;
}

static bool sorts_before(struct string_view a, struct string_view b)
{
    int order = memcmp(a.at, b.at, MIN(a.size, b.size));

    return order < 0 || (order == 0 && a.size < b.size);
}

/* Any prefix of `text` is also one of the last entry that does not sort after `text`. So the search
 * starts at that entry, which is `position`, and follows its parents. */
static int longest_prefix(const struct prefix_table *table, int position, struct string_view text)
{
    while (position != NO_PARENT && !begins_with(text, text_of(&table->list[position])))
        position = table->list[position].parent;
    return position;
}

struct prefix_purge purged_prefixes_find(struct purged_prefixes *prefixes, struct string_view url)
{
    if (!prefixes->table)
        return (struct prefix_purge){.serial = prefixes->clear_serial};

    atomic_uint *guard = grace_enter(&prefixes->grace);
    const struct prefix_table *table = prefixes->table;
    int low = 0;

    for (int high = table ? table->count : 0; low < high;) {
        int middle = (low + high) / 2;

        if (sorts_before(url, text_of(&table->list[middle])))
            high = middle;
        else
            low = middle + 1;
    }

    int found = low ? longest_prefix(table, low - 1, url) : NO_PARENT;
    struct prefix_purge purge =
        found == NO_PARENT ? (struct prefix_purge){0} : table->list[found].purge;
    grace_leave(guard);

    uint64_t clear_serial = prefixes->clear_serial;
    purge.serial = MAX(purge.serial, clear_serial);
    return purge;
}

bool purged_prefixes_are_empty(const struct purged_prefixes *prefixes)
{
    return !prefixes->table;
}

bool purged_prefixes_are_loading(const struct purged_prefixes *prefixes)
{
    return prefixes->is_loading;
}

/* ---- Changing the table ---- */

static struct prefix_table *table_new(int capacity)
{
    return calloc(1, sizeof(struct prefix_table) + (size_t)capacity * sizeof(struct prefix));
}

static void append(struct prefix_table *table, struct string_view text, struct prefix_purge purge)
{
    struct prefix *prefix = &table->list[table->count];

    prefix->purge = purge;
    prefix->parent = longest_prefix(table, table->count - 1, text);
    prefix->size = (uint32_t)text.size;
    memcpy(prefix->text, text.at, text.size);
    table->count++;
}

/* Returns a copy with `text` in the place of all that begin with it, or NULL when out of memory. */
static struct prefix_table *table_with(const struct prefix_table *old, struct string_view text,
                                       struct prefix_purge purge)
{
    int count = old ? old->count : 0;
    struct prefix_table *table = table_new(count + 1);
    int at = 0;

    if (!table)
        return NULL;

    for (; at < count && sorts_before(text_of(&old->list[at]), text); at++)
        append(table, text_of(&old->list[at]), old->list[at].purge);
    append(table, text, purge);
    for (; at < count; at++) {
        if (!begins_with(text_of(&old->list[at]), text))
            append(table, text_of(&old->list[at]), old->list[at].purge);
    }
    return table;
}

static struct string_view longest_common_start(const struct prefix_table *table)
{
    struct string_view longest = VIEW("");

    for (int i = 1; i < table->count; i++) {
        const struct prefix *a = &table->list[i - 1];
        const struct prefix *b = &table->list[i];
        size_t size = 0;

        while (size < MIN(a->size, b->size) && a->text[size] == b->text[size])
            size++;
        if (size > longest.size)
            longest = (struct string_view){a->text, size};
    }
    return longest;
}

static void publish(struct purged_prefixes *prefixes, struct prefix_table *table)
{
    struct prefix_table *old = atomic_exchange(&prefixes->table, table);

    grace_wait(&prefixes->grace);
    free(old);
}

/* ---- Saving ---- */

static uint64_t needed_version(const struct purged_prefixes *prefixes)
{
    return cache_mark(prefixes->cache, PREFIXES_MARK);
}

static int save(struct purged_prefixes *prefixes, uint64_t version)
{
    const struct prefix_table *table = prefixes->table;
    struct buffer value = {0};

    buffer_append(&value, &version, sizeof version);
    for (const struct prefix *prefix = table->list; prefix < table->list + table->count; prefix++) {
        buffer_append(&value, &prefix->purge.number, sizeof prefix->purge.number);
        buffer_append(&value, &prefix->size, sizeof prefix->size);
        buffer_append(&value, prefix->text, prefix->size);
    }

    int rc = value.has_failed ? fail_no_memory()
                              : weir_set_with(prefixes->cache, TABLE_KEY, strlen(TABLE_KEY),
                                              value.data, value.size, 0, WEIR_SET_KEEP);
    buffer_free(&value);
    return rc < 0 ? rc : weir_sync(prefixes->cache);
}

/* Returns NULL if the value is malformed, or when out of memory. */
static struct prefix_table *parse_table(struct string_view value)
{
    struct prefix_table *table =
        table_new((int)MIN(value.size / RECORD_HEADER_BYTES, MAX_PURGED_PREFIXES));

    while (table && table->count < MAX_PURGED_PREFIXES && value.size >= RECORD_HEADER_BYTES) {
        const uint8_t *record = (const uint8_t *)value.at;
        struct string_view text = {value.at + RECORD_HEADER_BYTES,
                                   load32(record + sizeof(uint64_t))};

        if (text.size > MIN(value.size - RECORD_HEADER_BYTES, MAX_PREFIX_BYTES))
            break;
        append(table, text, (struct prefix_purge){.number = load64(record)});
        value = view_after(value, RECORD_HEADER_BYTES + text.size);
    }
    if (!value.size)
        return table;

    free(table);
    return NULL;
}

/* Returns the saved table's item if it is recent enough, and otherwise NULL. */
static weir_item *get_saved(struct purged_prefixes *prefixes)
{
    weir_item *item = NULL;

    if (weir_get(prefixes->cache, TABLE_KEY, strlen(TABLE_KEY), &item) == 0 &&
        weir_item_size(item) >= sizeof(uint64_t) &&
        load64(weir_item_data(item)) >= needed_version(prefixes))
        return item;

    weir_item_release(item);
    return NULL;
}

/* Returns whether the loading is over. If the table is lost, the one that purges everything stays.
 */
static bool try_to_load(struct purged_prefixes *prefixes)
{
    if (!prefixes->is_loading)
        return true;

    bool is_recovering = cache_stat(prefixes->cache, "recovering");
    weir_item *item = get_saved(prefixes);
    if (item) {
        struct string_view value = {weir_item_data(item), weir_item_size(item)};
        struct prefix_table *table = parse_table(view_after(value, sizeof(uint64_t)));

        if (table)
            publish(prefixes, table);
    }

    prefixes->is_loading = !item && is_recovering;
    weir_item_release(item);
    return !prefixes->is_loading;
}

int purged_prefixes_keep(struct purged_prefixes *prefixes)
{
    pthread_mutex_lock(&prefixes->lock);
    bool is_needed = try_to_load(prefixes) && prefixes->table;
    weir_item *item = is_needed ? get_saved(prefixes) : NULL;
    int rc = is_needed && !item ? save(prefixes, needed_version(prefixes)) : 0;
    pthread_mutex_unlock(&prefixes->lock);

    weir_item_release(item);
    return rc;
}

/* ---- Purging ---- */

static int add_locked(struct purged_prefixes *prefixes, struct string_view prefix,
                      struct prefix_purge purge)
{
    struct prefix_table *table = table_with(prefixes->table, prefix, purge);

    if (table && table->count > MAX_PURGED_PREFIXES) {
        struct prefix_table *full = table;

        table = table_with(full, longest_common_start(full), purge);
        free(full);
    }
    if (!table)
        return fail_no_memory();

    /* The mark alone makes the purge durable. A table that was not saved only costs hits. */
    uint64_t version = (needed_version(prefixes) + 1) | 1;
    publish(prefixes, table);
    (void)save(prefixes, version);
    return weir_raise_mark(prefixes->cache, PREFIXES_MARK, version);
}

int purged_prefixes_add(struct purged_prefixes *prefixes, struct string_view prefix,
                        _Atomic uint64_t *serials)
{
    struct prefix_purge purge = {0};

    int rc = random_bytes(&purge.number, sizeof purge.number);
    if (rc < 0)
        return rc;

    prefix.size = MIN(prefix.size, MAX_PREFIX_BYTES);
    pthread_mutex_lock(&prefixes->lock);
    while (!try_to_load(prefixes)) {
        pthread_mutex_unlock(&prefixes->lock);
        usleep(LOAD_PAUSE_US);
        pthread_mutex_lock(&prefixes->lock);
    }
    purge.serial = ++*serials;
    rc = add_locked(prefixes, prefix, purge);
    pthread_mutex_unlock(&prefixes->lock);
    return rc;
}

/* The epoch rises first, because an empty table alone would bring purged responses back. */
int purged_prefixes_clear(struct purged_prefixes *prefixes, _Atomic uint64_t *serials)
{
    uint64_t epoch = 0;

    pthread_mutex_lock(&prefixes->lock);
    prefixes->clear_serial = ++*serials;
    int rc = weir_mark(prefixes->cache, EPOCH_MARK, &epoch);
    if (rc == 0)
        rc = weir_raise_mark(prefixes->cache, EPOCH_MARK, epoch + 1);
    if (rc == 0 && needed_version(prefixes) % 2) {
        prefixes->is_loading = false;
        publish(prefixes, NULL);
        rc = weir_raise_mark(prefixes->cache, PREFIXES_MARK, needed_version(prefixes) + 1);
    }
    pthread_mutex_unlock(&prefixes->lock);
    return rc;
}

/* ---- Opening ---- */

static int begin_loading(struct purged_prefixes *prefixes)
{
    struct prefix_purge of_everything = {0};

    int rc = random_bytes(&of_everything.number, sizeof of_everything.number);
    if (rc < 0)
        return rc;

    prefixes->table = table_with(NULL, VIEW(""), of_everything);
    if (!prefixes->table)
        return fail_no_memory();

    prefixes->is_loading = true;
    for (int i = 0; i < LOAD_TRIES_AT_OPEN && !try_to_load(prefixes); i++)
        usleep(LOAD_PAUSE_US);
    return 0;
}

int purged_prefixes_open(weir *cache, struct purged_prefixes **prefixes)
{
    struct purged_prefixes *made = aligned_alloc(_Alignof(struct purged_prefixes), sizeof *made);
    if (!made)
        return fail_no_memory();

    *made = (struct purged_prefixes){.cache = cache};
    grace_init(&made->grace);
    pthread_mutex_init(&made->lock, NULL);

    int rc = needed_version(made) % 2 ? begin_loading(made) : 0;
    if (rc < 0)
        free(made);
    else
        *prefixes = made;
    return rc;
}

void purged_prefixes_free(struct purged_prefixes *prefixes)
{
    if (prefixes)
        free(prefixes->table);
    free(prefixes);
}

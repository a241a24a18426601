#include "edge/http/store/lookup.h"

#include <errno.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "edge/http/rules/validators.h"
#include "edge/net/memory_quota.h"

/* The longest body that is stored with its head, and the longest head. */
enum { MOST_ENTRY_BYTES = LONGEST_INLINE_BODY + 32 * 1024 };

struct tag_call {
    struct call call;
    struct finder *finder;
    struct view tag;
};

static struct finder *finder_of(struct call *call)
{
    return CONTAINER_OF(call, struct finder, call);
}

static int submit_get(struct call *call, weir_queue *queue)
{
    const struct key *key = &finder_of(call)->key;

    return weir_queue_get(queue, key->bytes, key->size, call);
}

static void aim(struct finder *finder, enum key_kind kind)
{
    const struct locator *locator = finder->locator;

    key_make(&finder->key, kind, &locator->url, finder->has_variants ? &locator->variant : NULL, 0);
}

static void miss(struct finder *finder)
{
    entry_release(&finder->entry);
    finder->done(finder);
}

static void on_refresh(struct call *call, const weir_completion *completion)
{
    struct finder *finder = finder_of(call);
    struct entry *entry = &finder->entry;
    struct entry refresh;

    if (entry_from_item(&refresh, completion->item) && refresh.facts.id == entry->facts.id &&
        refresh.facts.freshness.born > entry->facts.freshness.born) {
        entry_adopt_body(&refresh, entry);
        entry_release(entry);
        *entry = refresh;
    } else {
        entry_release(&refresh);
    }
    finder->done(finder);
}

static void check_seal(struct finder *finder)
{
    const struct entry *entry = &finder->entry;

    if (finder->seal + entry_epoch_seal(finder->shelf->cache) != entry->facts.seal) {
        miss(finder);
    } else if (entry->facts.kind == ENTRY_INLINE &&
               freshness_left(&entry->facts.freshness, loop_wall_ms(finder->loop)) < 0 &&
               validators_exist(entry->fields)) {
        aim(finder, KEY_REFRESH);
        finder->call = (struct call){.submit = submit_get, .done = on_refresh};
        calls_add(finder->calls, &finder->call);
    } else {
        finder->done(finder);
    }
}

static int submit_tag(struct call *call, weir_queue *queue)
{
    struct name name;
    struct key key;

    if (!name_of_tag(&name, CONTAINER_OF(call, struct tag_call, call)->tag))
        return -ENOMEM;
    key_make(&key, KEY_TAG, &name, NULL, 0);
    return weir_queue_get(queue, key.bytes, key.size, call);
}

static void on_tag(struct call *call, const weir_completion *completion)
{
    struct finder *finder = CONTAINER_OF(call, struct tag_call, call)->finder;

    if (weir_item_size(completion->item) == sizeof finder->seal)
        finder->seal += load64(weir_item_data(completion->item));
    weir_item_release(completion->item);

    if (--finder->tags_pending == 0) {
        free(finder->tag_calls);
        check_seal(finder);
    }
}

static void get_tags(struct finder *finder)
{
    struct view tags = finder->entry.tags;

    finder->tags_pending = entry_count_tags(tags);
    if (!finder->tags_pending) {
        check_seal(finder);
        return;
    }

    struct tag_call *next = finder->tag_calls = calloc(finder->tags_pending, sizeof *next);
    if (!next) {
        miss(finder);
        return;
    }
    for (struct view tag; entry_next_tag(&tags, &tag); next++) {
        *next = (struct tag_call){{.submit = submit_tag, .done = on_tag}, finder, tag};
        calls_add(finder->calls, &next->call);
    }
}

static void check_response(struct finder *finder)
{
    finder->locator->variant.is_set = finder->has_variants;
    get_tags(finder);
}

/* The request then goes on as a miss, and is refused as misses are. */
static int submit_entry(struct call *call, weir_queue *queue)
{
    return ration_is_overdrawn() ? -ENOMEM : submit_get(call, queue);
}

static void on_entry(struct call *call, const weir_completion *completion);

static void get_entry(struct finder *finder)
{
    aim(finder, KEY_ENTRY);
    if (showcase_find(&finder->shelf->showcase, &finder->key, loop_now_ms(finder->loop),
                      &finder->entry, &finder->ticket)) {
        check_response(finder);
        return;
    }

    finder->call =
        (struct call){.submit = submit_entry, .done = on_entry, .most_bytes = MOST_ENTRY_BYTES};
    quota_add(finder->quota, finder->calls, &finder->call);
}

static void on_entry(struct call *call, const weir_completion *completion)
{
    struct finder *finder = finder_of(call);
    struct entry *entry = &finder->entry;
    struct quota *quota = finder->quota; /* the finder may be gone by the end */

    if (!entry_from_item(entry, completion->item)) {
        if (finder->ticket.is_shown)
            showcase_forget(&finder->shelf->showcase, &finder->key);
        miss(finder);
    } else if (entry->facts.kind != ENTRY_VARIES) {
        showcase_offer(&finder->shelf->showcase, &finder->key, loop_now_ms(finder->loop), entry,
                       finder->ticket);
        check_response(finder);
    } else if (!finder->has_variants &&
               variant_of(entry->fields, finder->request_fields, &finder->locator->variant)) {
        finder->has_variants = true;
        finder->seal = entry->facts.id;
        entry_release(entry);
        get_entry(finder);
    } else {
        finder->locator->variant.is_set = false;
        miss(finder);
    }
    quota_end_call(quota, MOST_ENTRY_BYTES);
}

void finder_start(struct finder *finder)
{
    finder->has_variants = false;
    finder->seal = 0;
    get_entry(finder);
}

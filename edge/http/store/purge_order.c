#include "edge/http/store/purge_order.h"

static int purge_target(const struct purge_order *order, struct string_view target,
                        struct store_writer *store, const struct settings *settings)
{
    int rc = 0;

    for (struct string_view rest = order->authorities; rc == 0 && rest.at;) {
        struct string_view authority = view_split(&rest, ',');

        rc = order->kind == PURGE_PREFIXES ? store_purge_prefix(store, authority, target)
                                           : store_purge_url(store, settings, authority, target);
    }
    return rc;
}

int purge_order_apply(const struct purge_order *order, struct store_writer *store,
                      const struct settings *settings)
{
    struct string_view words = order->words;
    int first_rc = 0;

    if (order->kind != PURGE_URLS && order->kind != PURGE_PREFIXES && order->kind != PURGE_TAGS)
        return store_purge_everything(store);

    /* A purge that the devices cannot record still holds in memory, so the others follow. */
    for (struct string_view word; entry_next_tag(&words, &word);) {
        int rc = order->kind == PURGE_TAGS ? store_purge_tag(store, word)
                                           : purge_target(order, word, store, settings);

        first_rc = first_rc < 0 ? first_rc : rc;
    }
    return first_rc;
}

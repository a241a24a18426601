/* What a command makes of an item, by memcached's rules. Decisions only: no I/O and no state. */
#pragma once

#include "edge/memcached/item.h"
#include "edge/net/buffer.h"

enum result {
    RESULT_DONE,
    RESULT_CREATED, /* the key was absent, and the command asked for an item in that case */
    RESULT_NOT_FOUND,
    RESULT_NOT_STORED,
    RESULT_EXISTS,
    RESULT_NOT_NUMERIC,
};

enum action {
    ACTION_NONE,
    ACTION_AMEND, /* store the item, under the CAS value that it has */
    ACTION_STORE, /* store it under a new one */
    ACTION_DELETE,
};

/* It may point into itself, so it is not to be copied. */
struct decision {
    enum result result;
    enum action action;
    struct item item;        /* to store, and to answer with; its TTL may be any TTL_ constant */
    struct string_view tail; /* more of its data */
    int32_t shown_ttl;
    bool wins; /* this client is the one to fetch the item anew */
    char digits[NUMBER_DIGITS];
    size_t digit_count;
};

/* What a command needs of the cache. */
enum need {
    NEED_NOTHING,
    NEED_READ,
    NEED_READ_MOSTLY, /* a stale item makes an update of it */
    NEED_WRITE,       /* the old item does not matter, so `old` may be NULL whatever it is */
    NEED_UPDATE,
    NEED_SOLITUDE, /* it concerns every key */
    NEED_KINDS
};

enum need rules_need(const struct command *command);

/* `old` is NULL for a miss, and `data` is the command's block. The decision points into both. No
 * item grows beyond `max_data_bytes`. */
void rules_decide(const struct command *command, struct string_view data, const struct item *old,
                  size_t max_data_bytes, struct decision *decision);

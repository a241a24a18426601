/* Decides what a command does to an item, as memcached would. It does no I/O and keeps no state. */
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
    ACTION_AMEND, /* store the item, and keep its CAS value */
    ACTION_STORE, /* store the item with a new CAS value */
    ACTION_DELETE,
};

/* A decision may point into itself, so it must not be copied. */
struct decision {
    enum result result;
    enum action action;
    struct item item;        /* to store, and to answer with; its TTL may be any TTL_ constant */
    struct string_view tail; /* data that follows the item's, for append and prepend */
    int32_t shown_ttl;
    bool wins; /* this client should refetch the item: the meta flag W */
    char digits[NUMBER_DIGITS];
    size_t digit_count;
};

/* The kind of access to the cache that a command needs. */
enum need {
    NEED_NOTHING,
    NEED_READ,
    NEED_READ_MOSTLY, /* a read that becomes an update if the item is stale */
    NEED_WRITE,       /* the old item is not read, so `old` is always NULL */
    NEED_UPDATE,
    NEED_EXCLUSIVE, /* affects every key, so it runs alone */
    NEED_KINDS
};

enum need rules_need(const struct command *command);

/* `old` is NULL for a miss, and `data` is the command's block. The decision points into both. No
 * item grows beyond `max_data_bytes`. */
void rules_decide(const struct command *command, struct string_view data, const struct item *old,
                  size_t max_data_bytes, struct decision *decision);

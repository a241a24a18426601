#include "edge/memcached/rules.h"

enum need rules_need(const struct command *command)
{
    switch (command->verb) {
    case VERB_GET:
        if (command->ttl != TTL_UNCHANGED || command->vivify_ttl != TTL_UNCHANGED ||
            command->recache_ttl)
            return NEED_UPDATE;
        return command->is_meta ? NEED_READ_MOSTLY : NEED_READ;
    case VERB_SET:
        return NEED_WRITE;
    case VERB_DELETE:
        /* The old item is read only to choose the reply, so a delete without one skips the read. */
        return command->fixed_reply || (command->is_quiet && command_is_classic(command))
                   ? NEED_WRITE
                   : NEED_UPDATE;
    case VERB_FLUSH:
        return NEED_EXCLUSIVE;
    default:
        return command_has_key(command) ? NEED_UPDATE : NEED_NOTHING;
    }
}

/* Flags act in the order given, so a `t` or an `R` before a `T` sees the older TTL. */
static void follow_ttl_flags(const struct command *command, struct decision *decision)
{
    int32_t ttl = decision->shown_ttl;
    int32_t old_ttl = ttl;

    for (const char *flag = command->is_meta ? command->flags : "TN"; *flag; flag++) {
        if (*flag == 'T' && command->ttl != TTL_UNCHANGED)
            ttl = command->ttl;
        else if (*flag == 'N' && decision->result == RESULT_CREATED)
            ttl = command->vivify_ttl;
        else if (*flag == 't')
            decision->shown_ttl = ttl;
        else if (*flag == 'R' && ttl != TTL_FOREVER && ttl < command->recache_ttl)
            decision->wins = true;
    }
    if (ttl != old_ttl)
        decision->item.ttl = ttl;
}

static void create(struct decision *decision)
{
    decision->result = RESULT_CREATED;
    decision->action = ACTION_STORE;
    decision->item.ttl = TTL_FOREVER;
}

static void decide_get(const struct command *command, const struct item *old,
                       struct decision *decision)
{
    struct item *item = &decision->item;

    if (!old && command->vivify_ttl == TTL_UNCHANGED) {
        decision->result = RESULT_NOT_FOUND;
        return;
    }
    if (!old)
        create(decision);
    follow_ttl_flags(command, decision);

    decision->wins = command->is_meta && !(item->state & ITEM_CLAIMED) &&
                     (decision->wins || !old || item->state & ITEM_STALE);
    item->state |= decision->wins ? ITEM_CLAIMED : 0;
    if (old && (decision->wins || item->ttl != TTL_UNCHANGED))
        decision->action = ACTION_AMEND;
}

static void store_new(const struct command *command, struct string_view data,
                      struct decision *decision)
{
    decision->action = ACTION_STORE;
    decision->item =
        (struct item){.client_flags = command->client_flags, .ttl = command->ttl, .data = data};
}

static void decide_cas(const struct command *command, struct string_view data,
                       const struct item *old, struct decision *decision)
{
    if (!old) {
        decision->result = RESULT_NOT_FOUND;
    } else if (command->cas == old->cas) {
        store_new(command, data, decision);
    } else if (command->invalidates && command->cas && command->cas < old->cas) {
        store_new(command, data, decision);
        decision->item.state = old->state | ITEM_STALE;
        decision->item.ttl = TTL_UNCHANGED;
    } else {
        decision->result = RESULT_EXISTS;
    }
}

static void decide_join(const struct command *command, struct string_view data,
                        const struct item *old, size_t max_data_bytes, struct decision *decision)
{
    if (old && command->cas && command->cas != old->cas) {
        decision->result = RESULT_EXISTS;
    } else if (!old || old->data.size + data.size > max_data_bytes) {
        decision->result = RESULT_NOT_STORED;
    } else {
        decision->action = ACTION_STORE;
        decision->item.state = 0;
        decision->item.data = command->verb == VERB_APPEND ? old->data : data;
        decision->tail = command->verb == VERB_APPEND ? data : old->data;
    }
}

static void decide_delete(const struct command *command, const struct item *old,
                          struct decision *decision)
{
    if (!old) {
        /* The miss may have been a failed read. Delete anyway, so that the value cannot return. */
        decision->result = RESULT_NOT_FOUND;
        decision->action = ACTION_DELETE;
    } else if (command->has_cas && command->cas != old->cas) {
        decision->result = RESULT_EXISTS;
    } else if (command->invalidates) {
        decision->action = ACTION_STORE;
        decision->item.state = ITEM_STALE;
        decision->item.ttl = command->ttl;
    } else {
        decision->action = ACTION_DELETE;
    }
}

static void store_number(uint64_t number, struct decision *decision)
{
    size_t count = (size_t)(write_number(decision->digits, number) - decision->digits);

    /* A number that has become shorter keeps its length, as in memcached. */
    size_t padded = clamp(decision->item.data.size, count, NUMBER_DIGITS);
    memset(decision->digits + count, ' ', padded - count);

    decision->action = ACTION_STORE;
    decision->digit_count = count;
    decision->item.data = (struct string_view){decision->digits, padded};
}

static void decide_arithmetic(const struct command *command, const struct item *old,
                              struct decision *decision)
{
    uint64_t number = 0;

    if (!old && command->vivify_ttl == TTL_UNCHANGED) {
        decision->result = RESULT_NOT_FOUND;
    } else if (!old) {
        create(decision);
        store_number(command->initial, decision);
    } else if (old->data.size && command->cas && command->cas != old->cas) {
        decision->result = RESULT_EXISTS;
    } else if (!word_to_number(old->data, UINT64_MAX, &number)) {
        decision->result = RESULT_NOT_NUMERIC;
    } else {
        store_number(command->verb == VERB_INCREMENT ? number + command->delta
                                                     : number - MIN(number, command->delta),
                     decision);
    }
    follow_ttl_flags(command, decision);
}

static void decide(const struct command *command, struct string_view data, const struct item *old,
                   size_t max_data_bytes, struct decision *decision)
{
    switch (command->verb) {
    case VERB_GET:
    case VERB_TOUCH:
        decide_get(command, old, decision);
        break;
    case VERB_CAS:
        decide_cas(command, data, old, decision);
        break;
    case VERB_APPEND:
    case VERB_PREPEND:
        decide_join(command, data, old, max_data_bytes, decision);
        break;
    case VERB_DELETE:
        decide_delete(command, old, decision);
        break;
    case VERB_INCREMENT:
    case VERB_DECREMENT:
        decide_arithmetic(command, old, decision);
        break;
    default:
        if (command->verb == (old ? VERB_ADD : VERB_REPLACE))
            decision->result = RESULT_NOT_STORED;
        else
            store_new(command, data, decision);
    }
}

void rules_decide(const struct command *command, struct string_view data, const struct item *old,
                  size_t max_data_bytes, struct decision *decision)
{
    decision->result = RESULT_DONE;
    decision->action = ACTION_NONE;
    decision->item = old ? *old : (struct item){.data.at = ""};
    decision->shown_ttl = decision->item.ttl;
    decision->item.ttl = TTL_UNCHANGED;
    decision->tail = (struct string_view){"", 0};
    decision->wins = false;

    decide(command, data, old, max_data_bytes, decision);
}

#include "edge/memcached/counters.h"

const char *tally_name(enum tally_kind kind)
{
    static const char *const names[TALLY_KINDS] = {
        [TALLY_CURRENT_CONNECTIONS] = "curr_connections",
        [TALLY_CONNECTIONS] = "total_connections",
        [TALLY_GETS] = "cmd_get",
        [TALLY_SETS] = "cmd_set",
        [TALLY_FLUSHES] = "cmd_flush",
        [TALLY_TOUCHES] = "cmd_touch",
        [TALLY_META] = "cmd_meta",
        [TALLY_GET_HITS] = "get_hits",
        [TALLY_GET_MISSES] = "get_misses",
        [TALLY_DELETE_HITS] = "delete_hits",
        [TALLY_DELETE_MISSES] = "delete_misses",
        [TALLY_INCREMENT_HITS] = "incr_hits",
        [TALLY_INCREMENT_MISSES] = "incr_misses",
        [TALLY_DECREMENT_HITS] = "decr_hits",
        [TALLY_DECREMENT_MISSES] = "decr_misses",
        [TALLY_CAS_HITS] = "cas_hits",
        [TALLY_CAS_MISSES] = "cas_misses",
        [TALLY_CAS_CONFLICTS] = "cas_badval",
        [TALLY_TOUCH_HITS] = "touch_hits",
        [TALLY_TOUCH_MISSES] = "touch_misses",
        [TALLY_TOO_LARGE] = "store_too_large",
        [TALLY_NO_MEMORY] = "store_no_memory",
        [TALLY_BYTES_READ] = "bytes_read",
        [TALLY_BYTES_WRITTEN] = "bytes_written",
        [TALLY_ITEMS] = "total_items",
    };
    return names[kind];
}

static void count_lookup(struct tally *tally, enum tally_kind hits, enum result result)
{
    if (result == RESULT_DONE || result == RESULT_NOT_FOUND)
        tally_add(tally, result == RESULT_DONE ? hits : hits + 1, 1);
}

void tally_command(struct tally *tally, const struct command *command,
                   const struct decision *decision)
{
    enum result result = decision->result;

    if (command->is_meta)
        tally_add(tally, TALLY_META, 1);

    if (command->verb == VERB_GET || command->verb == VERB_TOUCH) {
        bool touches = command->ttl != TTL_UNCHANGED;

        tally_add(tally, touches ? TALLY_TOUCHES : TALLY_GETS, 1);
        count_lookup(tally, touches ? TALLY_TOUCH_HITS : TALLY_GET_HITS,
                     result == RESULT_CREATED ? RESULT_NOT_FOUND : result);
    } else if (command->verb == VERB_DELETE) {
        if (rules_need(command) == NEED_UPDATE)
            count_lookup(tally, TALLY_DELETE_HITS, result);
    } else if (!command->has_data) {
        count_lookup(tally,
                     command->verb == VERB_INCREMENT ? TALLY_INCREMENT_HITS : TALLY_DECREMENT_HITS,
                     result);
    } else {
        tally_add(tally, TALLY_SETS, 1);
        tally_add(tally, TALLY_ITEMS, result == RESULT_DONE);
        tally_add(tally, TALLY_CAS_CONFLICTS, command->verb == VERB_CAS && result == RESULT_EXISTS);
        if (command->verb == VERB_CAS)
            count_lookup(tally, TALLY_CAS_HITS, result);
    }
}

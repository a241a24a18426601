#include "edge/memcached/counters.h"

const char *memcached_counter_name(enum memcached_counter kind)
{
    static const char *const names[MC_COUNT_KINDS] = {
        [MC_COUNT_CURRENT_CONNECTIONS] = "curr_connections",
        [MC_COUNT_CONNECTIONS] = "total_connections",
        [MC_COUNT_GETS] = "cmd_get",
        [MC_COUNT_SETS] = "cmd_set",
        [MC_COUNT_FLUSHES] = "cmd_flush",
        [MC_COUNT_TOUCHES] = "cmd_touch",
        [MC_COUNT_META] = "cmd_meta",
        [MC_COUNT_GET_HITS] = "get_hits",
        [MC_COUNT_GET_MISSES] = "get_misses",
        [MC_COUNT_DELETE_HITS] = "delete_hits",
        [MC_COUNT_DELETE_MISSES] = "delete_misses",
        [MC_COUNT_INCREMENT_HITS] = "incr_hits",
        [MC_COUNT_INCREMENT_MISSES] = "incr_misses",
        [MC_COUNT_DECREMENT_HITS] = "decr_hits",
        [MC_COUNT_DECREMENT_MISSES] = "decr_misses",
        [MC_COUNT_CAS_HITS] = "cas_hits",
        [MC_COUNT_CAS_MISSES] = "cas_misses",
        [MC_COUNT_CAS_CONFLICTS] = "cas_badval",
        [MC_COUNT_TOUCH_HITS] = "touch_hits",
        [MC_COUNT_TOUCH_MISSES] = "touch_misses",
        [MC_COUNT_TOO_LARGE] = "store_too_large",
        [MC_COUNT_NO_MEMORY] = "store_no_memory",
        [MC_COUNT_BYTES_READ] = "bytes_read",
        [MC_COUNT_BYTES_WRITTEN] = "bytes_written",
        [MC_COUNT_ITEMS] = "total_items",
    };
    return names[kind];
}

static void count_lookup(struct memcached_counters *counters, enum memcached_counter hits,
                         enum result result)
{
    if (result == RESULT_DONE || result == RESULT_NOT_FOUND)
        memcached_count(counters, result == RESULT_DONE ? hits : hits + 1, 1);
}

void memcached_count_command(struct memcached_counters *counters, const struct command *command,
                             const struct decision *decision)
{
    enum result result = decision->result;

    if (command->is_meta)
        memcached_count(counters, MC_COUNT_META, 1);

    if (command->verb == VERB_GET || command->verb == VERB_TOUCH) {
        bool touches = command->ttl != TTL_UNCHANGED;

        memcached_count(counters, touches ? MC_COUNT_TOUCHES : MC_COUNT_GETS, 1);
        count_lookup(counters, touches ? MC_COUNT_TOUCH_HITS : MC_COUNT_GET_HITS,
                     result == RESULT_CREATED ? RESULT_NOT_FOUND : result);
    } else if (command->verb == VERB_DELETE) {
        if (rules_need(command) == NEED_UPDATE)
            count_lookup(counters, MC_COUNT_DELETE_HITS, result);
    } else if (!command->has_data) {
        count_lookup(counters,
                     command->verb == VERB_INCREMENT ? MC_COUNT_INCREMENT_HITS
                                                     : MC_COUNT_DECREMENT_HITS,
                     result);
    } else {
        memcached_count(counters, MC_COUNT_SETS, 1);
        memcached_count(counters, MC_COUNT_ITEMS, result == RESULT_DONE);
        memcached_count(counters, MC_COUNT_CAS_CONFLICTS,
                        command->verb == VERB_CAS && result == RESULT_EXISTS);
        if (command->verb == VERB_CAS)
            count_lookup(counters, MC_COUNT_CAS_HITS, result);
    }
}

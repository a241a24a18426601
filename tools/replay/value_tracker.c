/* All of a value follows from its stamp, which is all that is kept for its key:
 *
 *   63             40 39               0
 *   | serial number  |  size in bytes   |     serial numbers wrap, and are never 0
 */
#include "tools/replay/value_tracker.h"

#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "base/units.h"

enum { UNKNOWN = 0, REMOVED = 1, WORD_BYTES = sizeof(uint64_t) };

#define SIZE_MASK ((UINT64_C(1) << TRACE_VALUE_SIZE_BITS) - 1)
#define LAST_SERIAL (UINT64_MAX >> TRACE_VALUE_SIZE_BITS)
#define ODD_MULTIPLIER UINT64_C(0x9e3779b97f4a7c15)

static uint64_t word_at(uint64_t stamp, size_t index)
{
    uint64_t word = ((stamp ^ stamp >> TRACE_VALUE_SIZE_BITS) + index) * ODD_MULTIPLIER;

    return word ^ word >> 32;
}

void value_tracker_free(struct value_tracker *tracker)
{
    key_map_free(&tracker->stamps);
    free(tracker->value);
}

int value_tracker_store(struct value_tracker *tracker, const struct trace_request *request,
                        const void **value)
{
    uint64_t serial = tracker->values_made++ % LAST_SERIAL + 1;
    uint64_t stamp = serial << TRACE_VALUE_SIZE_BITS | request->value_bytes;
    size_t words = request->value_bytes / WORD_BYTES + 1;

    if (words > tracker->value_capacity_words) {
        free(tracker->value);
        tracker->value = malloc(words * WORD_BYTES);
        tracker->value_capacity_words = tracker->value ? words : 0;
    }
    if (!tracker->value)
        return fail(-ENOMEM, "out of memory for a value of %s",
                    format_size(request->value_bytes).text);

    for (size_t i = 0; i < words; i++)
        tracker->value[i] = word_at(stamp, i);
    *value = tracker->value;
    return key_map_put(&tracker->stamps, request->key, request->key_size, stamp);
}

int value_tracker_remove(struct value_tracker *tracker, const struct trace_request *request)
{
    return key_map_put(&tracker->stamps, request->key, request->key_size, REMOVED);
}

bool value_tracker_matches(const struct value_tracker *tracker, const struct trace_request *request,
                           const void *value, size_t size)
{
    uint64_t stamp = key_map_get(&tracker->stamps, request->key, request->key_size);
    const char *bytes = value;
    size_t words = size / WORD_BYTES;
    uint64_t differences = 0;

    if (stamp == UNKNOWN)
        return tracker->trusts_unknown_keys;
    if (stamp == REMOVED || size != (stamp & SIZE_MASK))
        return false;

    for (size_t i = 0; i < words; i++) {
        uint64_t word = 0;

        memcpy(&word, bytes + i * WORD_BYTES, WORD_BYTES);
        differences |= word ^ word_at(stamp, i);
    }

    uint64_t last = word_at(stamp, words);
    size_t tail = size % WORD_BYTES;
    return !differences && (!tail || memcmp(bytes + size - tail, &last, tail) == 0);
}

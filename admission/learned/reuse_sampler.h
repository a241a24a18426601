/* The tracker: follows a hashed sample of judged objects, written or not, to see how long each
 * waits for its next get. Its memory is fixed. Times are ticks, of any clock that never runs back.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum ending { ENDED_NOT, ENDED_BY_GET, ENDED_BY_CHANGE };

/* A stretch of one object's wait. Each part of a wait is reported once. */
struct stretch {
    uint16_t label;
    uint32_t from_age;
    uint32_t to_age;
    enum ending ending;
};

typedef void stretch_visitor(void *context, struct stretch stretch);

struct tracker;

size_t tracker_bytes(uint32_t places);

/* Returns NULL when out of memory. */
struct tracker *tracker_new(uint32_t places, stretch_visitor *visit, void *context);
void tracker_free(struct tracker *tracker);

/* Ends the waits of a key. Any thread; it writes only if there are any. */
void tracker_end(struct tracker *tracker, uint64_t hash, enum ending ending);

/* ---- One thread at a time ---- */

void tracker_set_time(struct tracker *tracker, uint64_t now);

/* Begins a wait, if the key is in the sample. That may cut another short. */
void tracker_begin(struct tracker *tracker, uint64_t hash, uint16_t label);

/* Reports all that has not been, gives up the waits that are older than `oldest_age`, and from now
 * on samples `share` of the keys. */
void tracker_review(struct tracker *tracker, uint32_t oldest_age, double share);

/* Steps that several queue-based object policies share. */
#pragma once

#include "tools/sim/object_policy.h"
#include "tools/sim/store.h"

enum { ONLY_QUEUE = 1 };

/* An `insert` that makes the object the newest of ONLY_QUEUE. */
int queue_append(struct store *store, struct object *object);

/* A `use` that sets the object's `uses` to 1, as a visited bit. */
void queue_set_visited(struct store *store, struct object *object);

/* CLOCK's search of a queue that is not empty: returns the oldest object with no uses. Each object
 * that it passes over loses one use and becomes the newest. */
struct object *queue_clock_victim(struct store *store, unsigned queue);

#include "edge/heap_trim.h"

#include <malloc.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

enum { LOOK_MS = 500, LEAST_GAIN_BYTES = 2 * 1024 * 1024 };

/* A steady load keeps its memory, which it would only have to fault in again. */
static void look(struct timer *timer)
{
    struct heap_trim *trim = CONTAINER_OF(timer, struct heap_trim, timer);
    uint64_t recent_bytes = memory_quota_take_peak();

    trim->peak_bytes = MAX(trim->peak_bytes, recent_bytes);
    if (trim->peak_bytes > 2 * recent_bytes + LEAST_GAIN_BYTES) {
        (void)malloc_trim(0);
        trim->peak_bytes = recent_bytes;
    }
    loop_set_timer(trim->loop, timer, LOOK_MS);
}

void heap_trim_start(struct heap_trim *trim, struct loop *loop)
{
    *trim = (struct heap_trim){.loop = loop, .timer.run = look};
    loop_set_timer(loop, &trim->timer, LOOK_MS);
}

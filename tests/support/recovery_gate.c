#include "tests/support/recovery_gate.h"

#include <pthread.h>
#include <unistd.h>

#include "flash/log/segment_table.h"
#include "tests/support/cache.h"

enum { POLL_US = 50 };

/* All seq_cst. */
static atomic_bool is_closed;
static atomic_uint pause_before_segment_us;
static atomic_uint allowed;
static atomic_uint arrived;

static _Thread_local bool is_exempt;

bool __real_segment_begin_loading(struct segment *segment);
bool __wrap_segment_begin_loading(struct segment *segment);

bool __wrap_segment_begin_loading(struct segment *segment)
{
    if (!is_exempt) {
        for (unsigned number = ++arrived; is_closed && number > allowed;)
            usleep(POLL_US);
        if (pause_before_segment_us)
            usleep(pause_before_segment_us);
    }
    return __real_segment_begin_loading(segment);
}

void recovery_gate_close(void)
{
    is_exempt = true;
    allowed = arrived = pause_before_segment_us = 0;
    is_closed = true;
}

/* With one loader, its next arrival shows that it has finished the segment before. */
void recovery_gate_step(weir *cache)
{
    for (unsigned number = ++allowed; arrived <= number && cache_stat(cache, "recovering");)
        usleep(POLL_US);
}

void recovery_gate_open(unsigned pause_us)
{
    pause_before_segment_us = pause_us;
    is_closed = false;
}

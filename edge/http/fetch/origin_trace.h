/* Which origin a request went to, and how long it took. A client's copy is in its fanout_reader. */
#pragma once

#include <stdint.h>

/* Each time counts from the start of the first attempt, and is 0 if that point was not reached. */
struct origin_trace {
    const char *origin; /* the URL of the last one tried, or NULL; valid until the server ends */
    unsigned attempts;
    uint64_t connect_us; /* until there was a connection, new or reused */
    uint64_t head_us;    /* until the response's head was in */
    uint64_t total_us;   /* until the response had ended or failed */
};

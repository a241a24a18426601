#include "bench/load/totals.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "tools/lib/report/ratio.h"

#define FIRST_INTERVAL_NS (50 * NS_PER_MS)

struct totals totals_between(const struct totals *start, const struct totals *end)
{
    struct totals difference;

    for (size_t i = 0; i < TOTAL_KINDS; i++)
        difference.of[i] = end->of[i] > start->of[i] ? end->of[i] - start->of[i] : 0;
    difference.of[TOTAL_UNWRITTEN_BYTES] = end->of[TOTAL_UNWRITTEN_BYTES];
    difference.of[TOTAL_UNWRITTEN_BEFORE_BYTES] = start->of[TOTAL_UNWRITTEN_BYTES];
    return difference;
}

static uint64_t offered_bytes(const struct totals *span)
{
    uint64_t before = span->of[TOTAL_UNWRITTEN_BEFORE_BYTES];

    if (!span->of[TOTAL_SET_BYTES])
        return 0;
    return span->of[TOTAL_SET_BYTES] + before - MIN(before, span->of[TOTAL_UNWRITTEN_BYTES]);
}

static uint64_t kept_bytes(const struct totals *span)
{
    return offered_bytes(span) - MIN(offered_bytes(span), span->of[TOTAL_FILTERED_BYTES]);
}

double totals_kept_ratio(const struct totals *span)
{
    return ratio(kept_bytes(span), offered_bytes(span));
}

double totals_kept_amplification(const struct totals *span, enum total_kind written)
{
    return ratio(span->of[written], kept_bytes(span));
}

double totals_ratio(const struct totals *totals, enum total_kind numerator,
                    enum total_kind denominator)
{
    return ratio(totals->of[numerator], totals->of[denominator]);
}

void timeline_offer(struct timeline *timeline, const struct totals *sample)
{
    if (timeline->count &&
        sample->of[TOTAL_NS] < timeline->samples[timeline->count - 1].of[TOTAL_NS] +
                                   (FIRST_INTERVAL_NS << timeline->halvings))
        return;

    if (timeline->count == TIMELINE_CAPACITY) {
        timeline->count /= 2;
        timeline->halvings++;
        for (size_t i = 1; i < timeline->count; i++)
            timeline->samples[i] = timeline->samples[2 * i];
    }
    timeline->samples[timeline->count++] = *sample;
}

/* Of the process: a thread's own count misses some of the writes that io_uring does for it. */
uint64_t kernel_bytes_written(void)
{
    static const char label[] = "\nwrite_bytes:";
    char text[512];

    int fd = open("/proc/self/io", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;

    ssize_t length = read(fd, text, sizeof text - 1);
    close(fd);
    text[length > 0 ? length : 0] = '\0';

    const char *line = strstr(text, label);
    return line ? strtoull(line + strlen(label), NULL, 10) : 0;
}

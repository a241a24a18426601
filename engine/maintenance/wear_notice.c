#include "engine/maintenance/wear_notice.h"

#include "base/bytes.h"

enum { RATED_DRIVE_WRITES = 3, DAY_SECONDS = 86400, LEAST_SECONDS = 60 };

struct wear_notice wear_notice_start(const struct admission_config *admission,
                                     uint64_t device_bytes, uint32_t now)
{
    /* The first fill happens once, and so says nothing about the daily rate. */
    return (struct wear_notice){.admission = admission,
                                .device_bytes = admission->write_budget ? 0 : device_bytes,
                                .day_started_at = now,
                                .written_before = device_bytes};
}

static const char *advice_for(const struct admission_config *admission)
{
    if (admission->rule.kind == ADMIT_ALL)
        return "admission=auto with filter=always writes only what is likely to be read, and ";
    if (!admission->filters_always)
        return "filter=always writes far less if objects expire before flash is full, and ";
    return "";
}

void wear_notice_check(struct wear_notice *notice, const struct logger *logger, uint32_t now,
                       uint64_t written_bytes)
{
    uint32_t seconds = now - MIN(notice->day_started_at, now);
    if (!notice->device_bytes || seconds < LEAST_SECONDS)
        return;

    double drive_writes = (double)(written_bytes - MIN(notice->written_before, written_bytes)) /
                          (double)notice->device_bytes;
    double per_day = drive_writes * DAY_SECONDS / seconds;

    if (MIN(drive_writes, per_day) > RATED_DRIVE_WRITES) {
        logger_write(
            logger, LOGGER_WARNING,
            "the cache writes the size of its devices %.1f times a day, and few drives are "
            "rated for more than %d: %swrite_budget=%ddwpd sets a limit",
            per_day, RATED_DRIVE_WRITES, advice_for(notice->admission), RATED_DRIVE_WRITES);
        notice->device_bytes = 0;
    } else if (seconds >= DAY_SECONDS) {
        notice->day_started_at = now;
        notice->written_before = MAX(notice->written_before, written_bytes);
    }
}

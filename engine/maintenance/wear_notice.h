/* Tells the operator, once, when the cache writes more than most drives are rated for, and names
 * the options that would write less. */
#pragma once

#include "admission/config.h"
#include "base/logger.h"

/* One thread at a time. */
struct wear_notice {
    const struct admission_config *admission;
    uint64_t device_bytes; /* of all devices; 0 if there is nothing more to say */
    uint32_t day_started_at;
    uint64_t written_before; /* the bytes that do not count towards this day */
};

/* A cache without devices, or with a write budget, never gets the notice. */
struct wear_notice wear_notice_start(const struct admission_config *admission,
                                     uint64_t device_bytes, uint32_t now);

/* `written_bytes` is the total since the start. Call this from time to time. */
void wear_notice_check(struct wear_notice *notice, const struct logger *logger, uint32_t now,
                       uint64_t written_bytes);

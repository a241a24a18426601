/* Decides, from the probe of each device, which devices are members of the cache and whether its
 * contents can be trusted. It does no I/O. */
#pragma once

#include "flash/volume/probe.h"

enum { NO_MEMBER = 0xff };

/* One path of the `devices` option. */
struct candidate_device {
    const char *path;
    uint64_t bytes; /* 0 while it has yet to be created */
    struct probe probe;
    uint8_t member; /* its member number, or NO_MEMBER if it is left out */
};

/* Sets `superblock` to the latest one among the candidates and returns 1, or returns 0 if they hold
 * no cache. It refuses foreign data, a newer format, devices of two caches, and two copies of one
 * device. A file that may be a truncated member is not refused. */
int membership_find_cache(const struct candidate_device *candidates, unsigned count,
                          struct superblock *superblock);

/* Gives each candidate that is a known member its member number, and marks the absent members as
 * missing. Returns the mask of members whose contents are valid. */
uint64_t membership_recognise(struct superblock *superblock, struct candidate_device *candidates,
                              unsigned count);

/* Whether this many members may keep the cache's contents when opened without the others. */
bool membership_is_quorum(unsigned present, unsigned missing, struct ec_params ec);

/* Returns the reason that the cache must start empty, or NULL if, as far as the candidates can
 * tell, the members have seen every acknowledged change. */
const char *membership_cold_start_reason(const struct superblock *superblock,
                                         const struct candidate_device *candidates, unsigned count);

/* Makes a blank or retired candidate a new member, replacing a missing or failed one if there is
 * any. No segment refers to a new member, so its old contents are never read. */
int membership_admit(struct superblock *superblock, struct candidate_device *candidate);

/* The size of a member that a new device would replace, or 0. */
uint64_t membership_missing_bytes(const struct superblock *superblock);

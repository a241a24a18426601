/* Decides, from what was found on each device, what the cache now consists of and whether its
 * contents can be trusted. Decisions only, no I/O. */
#pragma once

#include "flash/volume/probe.h"

enum { NO_MEMBER = 0xff };

/* One path of the `devices` option. */
struct candidate_device {
    const char *path;
    uint64_t bytes; /* 0 while it has yet to be created */
    struct probe probe;
    uint8_t member; /* the decision; NO_MEMBER for one that is left out */
};

/* Sets `superblock` to the latest that the applicants hold, and returns 1; or returns 0 when they
 * hold no cache. Refuses other data, a newer format, two caches, and two copies of one device, but
 * not what may be a truncated member of the cache. */
int membership_find_cache(const struct candidate_device *candidates, unsigned count,
                          struct superblock *superblock);

/* Gives each applicant that is a known member its place, and notes who is missing. Returns the mask
 * of members whose contents are good. */
uint64_t membership_recognise(struct superblock *superblock, struct candidate_device *candidates,
                              unsigned count);

/* Whether so many members open warm without the others. */
bool membership_is_quorum(unsigned present, unsigned missing, struct ec_params ec);

/* Returns NULL if the recognised members are sure to have seen every acknowledged change that the
 * applicants can know of, or else the reason to start empty. */
const char *membership_cold_start_reason(const struct superblock *superblock,
                                         const struct candidate_device *candidates, unsigned count);

/* Makes a new member of a blank or retired applicant, in place of a missing or failed one if there
 * is any. Nothing that the cache knows refers to a new member, so its old contents are never read.
 */
int membership_admit(struct superblock *superblock, struct candidate_device *candidate);

/* The size of a member that a new device would replace, or 0. */
uint64_t membership_missing_bytes(const struct superblock *superblock);

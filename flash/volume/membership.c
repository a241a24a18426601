#include "flash/volume/membership.h"

#include "base/bytes.h"
#include "base/error.h"

static bool holds_cache(const struct candidate_device *candidate)
{
    return candidate->probe.content == CONTENT_CACHE;
}

static uint64_t member_id(const struct candidate_device *candidate)
{
    const struct superblock *own = &candidate->probe.superblock;
    return own->members[own->member].id;
}

static int refuse_content(const struct candidate_device *candidate)
{
    if (candidate->probe.may_be_truncated && candidate->bytes < SUPERBLOCK_BYTES)
        return fail(-EINVAL, "%s: is too short to hold a cache (if it was one, delete the file)",
                    candidate->path);

    switch (candidate->probe.content) {
    case CONTENT_OTHER_DATA:
        return fail(-EINVAL, "%s: holds other data, not a Weir cache (format=force would erase it)",
                    candidate->path);
    case CONTENT_DAMAGED_CACHE:
        return fail(-EINVAL,
                    "%s: both copies of the superblock are damaged (remove or blank the device; "
                    "format=force would erase the whole cache)",
                    candidate->path);
    case CONTENT_NEWER_FORMAT:
        return fail(
            -EINVAL,
            "%s: holds format version %u, which is newer than this library's %d (upgrade Weir)",
            candidate->path, candidate->probe.version, FORMAT_VERSION);
    default:
        return 0;
    }
}

static int refuse_pair(const struct candidate_device *earlier, const struct candidate_device *later)
{
    if (!holds_cache(earlier) || !holds_cache(later))
        return 0;
    if (memcmp(earlier->probe.superblock.cache_id, later->probe.superblock.cache_id,
               sizeof later->probe.superblock.cache_id) != 0)
        return fail(-EINVAL, "%s: belongs to another cache than %s does", later->path,
                    earlier->path);
    if (member_id(earlier) == member_id(later))
        return fail(-EINVAL, "%s: is a copy of %s, so one device is named twice", later->path,
                    earlier->path);
    return 0;
}

/* Devices that were opened separately may each hold a persistent counter that is higher than the
 * latest superblock's. */
static void merge_marks(struct superblock *superblock, const struct candidate_device *candidate)
{
    for (unsigned i = 0; holds_cache(candidate) && i < MARK_COUNT; i++)
        superblock->marks[i] = MAX(superblock->marks[i], candidate->probe.superblock.marks[i]);
}

/* A truncated file is treated as a lost member and is never written to, so the open can go on
 * without it. */
static bool is_truncated_member(const struct candidate_device *candidate,
                                const struct superblock *latest)
{
    for (unsigned i = 0; latest && candidate->probe.may_be_truncated && i < MAX_DEVICES; i++) {
        if (candidate->bytes < latest->members[i].bytes)
            return true;
    }
    return false;
}

int membership_find_cache(const struct candidate_device *candidates, unsigned count,
                          struct superblock *superblock)
{
    const struct superblock *latest = NULL;

    for (unsigned i = 0; i < count; i++) {
        if (holds_cache(&candidates[i]) &&
            (!latest || superblock_is_later(&candidates[i].probe.superblock, latest)))
            latest = &candidates[i].probe.superblock;
    }
    for (unsigned i = 0; i < count; i++) {
        int rc = is_truncated_member(&candidates[i], latest) ? 0 : refuse_content(&candidates[i]);
        for (unsigned j = 0; rc == 0 && j < i; j++)
            rc = refuse_pair(&candidates[j], &candidates[i]);
        if (rc < 0)
            return rc;
    }
    if (latest)
        *superblock = *latest;
    for (unsigned i = 0; i < count; i++)
        merge_marks(superblock, &candidates[i]);
    return latest != NULL;
}

/* Returns whether the member's contents are valid. */
static bool recognise(struct superblock *superblock, struct candidate_device *candidate)
{
    const struct superblock *own = &candidate->probe.superblock;
    struct member *member = &superblock->members[own->member];

    if (member->state == MEMBER_NONE || member->id != member_id(candidate))
        return false;

    candidate->member = own->member;
    if (member->state != MEMBER_MISSING)
        return false;
    if (candidate->bytes < member->bytes) {
        member->state = MEMBER_FAILED;
        return false;
    }

    member->state = MEMBER_ACTIVE;
    if (own->generation < member->confirmed_generation)
        return false;
    member->confirmed_generation = own->generation;
    return true;
}

uint64_t membership_recognise(struct superblock *superblock, struct candidate_device *candidates,
                              unsigned count)
{
    uint64_t good = 0;

    for (unsigned i = 0; i < MAX_DEVICES; i++) {
        if (superblock->members[i].state == MEMBER_ACTIVE)
            superblock->members[i].state = MEMBER_MISSING;
    }
    for (unsigned i = 0; i < count; i++) {
        if (holds_cache(&candidates[i]) && recognise(superblock, &candidates[i]))
            good |= bit(candidates[i].member);
    }
    return good;
}

static bool is_within_history(const struct superblock *latest,
                              const struct candidate_device *candidate)
{
    return holds_cache(candidate) &&
           latest->epoch - candidate->probe.superblock.epoch < HISTORY_LENGTH;
}

static bool took_part(const struct candidate_device *candidate, const struct superblock *run)
{
    const struct member *member = &run->members[candidate->probe.superblock.member];
    return member->state == MEMBER_ACTIVE && member->id == member_id(candidate);
}

/* Whether a candidate was last used in an open that the latest superblock does not know of. If that
 * open is too old for the history, an up-to-date device must have taken part in it. */
static bool has_diverged(const struct superblock *latest, const struct candidate_device *candidates,
                         unsigned count, unsigned position)
{
    const struct superblock *own = &candidates[position].probe.superblock;

    if (is_within_history(latest, &candidates[position]))
        return latest->history[own->epoch % HISTORY_LENGTH] != superblock_open_nonce(own);

    for (unsigned i = 0; i < count; i++) {
        if (is_within_history(latest, &candidates[i]) && took_part(&candidates[i], own))
            return false;
    }
    return true;
}

bool membership_is_quorum(unsigned present, unsigned missing, struct ec_params ec)
{
    return missing <= ec.parity || missing < present;
}

const char *membership_cold_start_reason(const struct superblock *superblock,
                                         const struct candidate_device *candidates, unsigned count)
{
    unsigned present = count_bits(superblock_members(superblock, MEMBER_ACTIVE));
    unsigned missing = count_bits(superblock_members(superblock, MEMBER_MISSING));

    for (unsigned i = 0; i < count; i++) {
        if (holds_cache(&candidates[i]) && has_diverged(superblock, candidates, count, i))
            return "its devices have been used apart from each other";
    }

    /* The missing members could have been opened as the cache meanwhile, without these knowing. */
    if (!membership_is_quorum(present, missing, superblock->geometry.ec))
        return "half or more of its devices are missing";
    return NULL;
}

static uint64_t replaceable_members(const struct superblock *superblock)
{
    uint64_t missing = superblock_members(superblock, MEMBER_MISSING);
    return missing ? missing : superblock_members(superblock, MEMBER_FAILED);
}

uint64_t membership_missing_bytes(const struct superblock *superblock)
{
    uint64_t replaceable = replaceable_members(superblock);
    return replaceable ? superblock->members[lowest_bit(replaceable)].bytes : 0;
}

int membership_admit(struct superblock *superblock, struct candidate_device *candidate)
{
    bool replaces_itself = candidate->member != NO_MEMBER &&
                           superblock->members[candidate->member].state == MEMBER_FAILED;
    uint64_t replaceable =
        replaces_itself ? bit(candidate->member) : replaceable_members(superblock);
    if (replaceable) {
        /* A failed device stays on the list, so that it is still known if it comes back. */
        struct member *replaced = &superblock->members[lowest_bit(replaceable)];
        replaced->state = replaced->state == MEMBER_FAILED ? MEMBER_REPLACED : MEMBER_NONE;
    }

    uint64_t unused = superblock_members(superblock, MEMBER_NONE);
    if (!unused)
        unused = superblock_members(superblock, MEMBER_REPLACED);
    if (!unused)
        return fail(-EINVAL, "%s: the cache already has %d devices", candidate->path, MAX_DEVICES);

    candidate->member = (uint8_t)lowest_bit(unused);
    struct member *member = &superblock->members[candidate->member];
    *member = (struct member){.bytes = candidate->bytes, .state = MEMBER_ACTIVE};
    return random_bytes(&member->id, sizeof member->id);
}

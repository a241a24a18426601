#include "flash/volume/membership.h"

#include "base/bytes.h"
#include "base/error.h"

static bool holds_cache(const struct applicant *applicant)
{
    return applicant->survey.content == CONTENT_CACHE;
}

static uint64_t member_id(const struct applicant *applicant)
{
    const struct superblock *own = &applicant->survey.superblock;
    return own->members[own->member].id;
}

static int refuse_content(const struct applicant *applicant)
{
    if (applicant->survey.may_be_truncated && applicant->bytes < SUPERBLOCK_BYTES)
        return fail(-EINVAL, "%s: is too short to hold a cache (if it was one, delete the file)",
                    applicant->path);

    switch (applicant->survey.content) {
    case CONTENT_OTHER_DATA:
        return fail(-EINVAL, "%s: holds other data, not a Weir cache (format=force would erase it)",
                    applicant->path);
    case CONTENT_DAMAGED_CACHE:
        return fail(-EINVAL,
                    "%s: both copies of the superblock are damaged (remove or blank the device; "
                    "format=force would erase the whole cache)",
                    applicant->path);
    case CONTENT_NEWER_FORMAT:
        return fail(
            -EINVAL,
            "%s: holds format version %u, which is newer than this library's %d (upgrade Weir)",
            applicant->path, applicant->survey.version, FORMAT_VERSION);
    default:
        return 0;
    }
}

static int refuse_pair(const struct applicant *earlier, const struct applicant *later)
{
    if (!holds_cache(earlier) || !holds_cache(later))
        return 0;
    if (memcmp(earlier->survey.superblock.cache_id, later->survey.superblock.cache_id,
               sizeof later->survey.superblock.cache_id) != 0)
        return fail(-EINVAL, "%s: belongs to another cache than %s does", later->path,
                    earlier->path);
    if (member_id(earlier) == member_id(later))
        return fail(-EINVAL, "%s: is a copy of %s, so one device is named twice", later->path,
                    earlier->path);
    return 0;
}

/* Devices that were used apart may each hold a mark that the latest superblock lacks. */
static void merge_marks(struct superblock *superblock, const struct applicant *applicant)
{
    for (unsigned i = 0; holds_cache(applicant) && i < MARK_COUNT; i++)
        superblock->marks[i] = MAX(superblock->marks[i], applicant->survey.superblock.marks[i]);
}

/* Such a file is lost as a member, and is never written to, so it need not stop the others. */
static bool is_truncated_member(const struct applicant *applicant, const struct superblock *latest)
{
    for (unsigned i = 0; latest && applicant->survey.may_be_truncated && i < MAX_DEVICES; i++) {
        if (applicant->bytes < latest->members[i].bytes)
            return true;
    }
    return false;
}

int membership_find_cache(const struct applicant *applicants, unsigned count,
                          struct superblock *superblock)
{
    const struct superblock *latest = NULL;

    for (unsigned i = 0; i < count; i++) {
        if (holds_cache(&applicants[i]) &&
            (!latest || superblock_is_later(&applicants[i].survey.superblock, latest)))
            latest = &applicants[i].survey.superblock;
    }
    for (unsigned i = 0; i < count; i++) {
        int rc = is_truncated_member(&applicants[i], latest) ? 0 : refuse_content(&applicants[i]);
        for (unsigned j = 0; rc == 0 && j < i; j++)
            rc = refuse_pair(&applicants[j], &applicants[i]);
        if (rc < 0)
            return rc;
    }
    if (latest)
        *superblock = *latest;
    for (unsigned i = 0; i < count; i++)
        merge_marks(superblock, &applicants[i]);
    return latest != NULL;
}

/* Returns whether the member's contents are good. */
static bool recognise(struct superblock *superblock, struct applicant *applicant)
{
    const struct superblock *own = &applicant->survey.superblock;
    struct member *member = &superblock->members[own->member];

    if (member->state == MEMBER_NONE || member->id != member_id(applicant))
        return false;

    applicant->member = own->member;
    if (member->state != MEMBER_MISSING)
        return false;
    if (applicant->bytes < member->bytes) {
        member->state = MEMBER_FAILED;
        return false;
    }

    member->state = MEMBER_ACTIVE;
    if (own->generation < member->confirmed_generation)
        return false;
    member->confirmed_generation = own->generation;
    return true;
}

uint64_t membership_recognise(struct superblock *superblock, struct applicant *applicants,
                              unsigned count)
{
    uint64_t good = 0;

    for (unsigned i = 0; i < MAX_DEVICES; i++) {
        if (superblock->members[i].state == MEMBER_ACTIVE)
            superblock->members[i].state = MEMBER_MISSING;
    }
    for (unsigned i = 0; i < count; i++) {
        if (holds_cache(&applicants[i]) && recognise(superblock, &applicants[i]))
            good |= bit(applicants[i].member);
    }
    return good;
}

static bool is_within_history(const struct superblock *latest, const struct applicant *applicant)
{
    return holds_cache(applicant) &&
           latest->epoch - applicant->survey.superblock.epoch < HISTORY_LENGTH;
}

static bool took_part(const struct applicant *applicant, const struct superblock *run)
{
    const struct member *member = &run->members[applicant->survey.superblock.member];
    return member->state == MEMBER_ACTIVE && member->id == member_id(applicant);
}

/* Whether an applicant's last run is unknown to the latest superblock. Of a run too long ago for
 * the history, another device must know by having taken part. */
static bool has_diverged(const struct superblock *latest, const struct applicant *applicants,
                         unsigned count, unsigned position)
{
    const struct superblock *own = &applicants[position].survey.superblock;

    if (is_within_history(latest, &applicants[position]))
        return latest->history[own->epoch % HISTORY_LENGTH] != superblock_open_nonce(own);

    for (unsigned i = 0; i < count; i++) {
        if (is_within_history(latest, &applicants[i]) && took_part(&applicants[i], own))
            return false;
    }
    return true;
}

bool membership_is_quorum(unsigned present, unsigned missing, struct code code)
{
    return missing <= code.parity || missing < present;
}

const char *membership_doubt(const struct superblock *superblock,
                             const struct applicant *applicants, unsigned count)
{
    unsigned present = count_bits(superblock_members(superblock, MEMBER_ACTIVE));
    unsigned missing = count_bits(superblock_members(superblock, MEMBER_MISSING));

    for (unsigned i = 0; i < count; i++) {
        if (holds_cache(&applicants[i]) && has_diverged(superblock, applicants, count, i))
            return "its devices have been used apart from each other";
    }

    /* The missing ones could have served as the cache meanwhile, unknown to these. */
    if (!membership_is_quorum(present, missing, superblock->geometry.code))
        return "half or more of its devices are missing";
    return NULL;
}

static uint64_t vacancies(const struct superblock *superblock)
{
    uint64_t missing = superblock_members(superblock, MEMBER_MISSING);
    return missing ? missing : superblock_members(superblock, MEMBER_FAILED);
}

uint64_t membership_vacancy_bytes(const struct superblock *superblock)
{
    uint64_t vacant = vacancies(superblock);
    return vacant ? superblock->members[lowest_bit(vacant)].bytes : 0;
}

int membership_admit(struct superblock *superblock, struct applicant *applicant)
{
    bool replaces_itself = applicant->member != NO_MEMBER &&
                           superblock->members[applicant->member].state == MEMBER_FAILED;
    uint64_t vacant = replaces_itself ? bit(applicant->member) : vacancies(superblock);
    if (vacant) {
        /* A failed device stays on the list, so that it is still known if it comes back. */
        struct member *replaced = &superblock->members[lowest_bit(vacant)];
        replaced->state = replaced->state == MEMBER_FAILED ? MEMBER_REPLACED : MEMBER_NONE;
    }

    uint64_t unused = superblock_members(superblock, MEMBER_NONE);
    if (!unused)
        unused = superblock_members(superblock, MEMBER_REPLACED);
    if (!unused)
        return fail(-EINVAL, "%s: the cache already has %d devices", applicant->path, MAX_DEVICES);

    applicant->member = (uint8_t)lowest_bit(unused);
    struct member *member = &superblock->members[applicant->member];
    *member = (struct member){.bytes = applicant->bytes, .state = MEMBER_ACTIVE};
    return random_bytes(&member->id, sizeof member->id);
}

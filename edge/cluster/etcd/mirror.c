#include "edge/cluster/etcd/mirror.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/cluster/etcd/map_format.h"
#include "edge/cluster/etcd/notes.h"

enum { MAX_RECENT_BYTES = 8 * MIB };

static struct registration *find_member(const struct mirror *mirror, const char *id)
{
    for (size_t i = 0; i < mirror->member_count; i++)
        if (strcmp(mirror->members[i].id, id) == 0)
            return &mirror->members[i];
    return NULL;
}

const struct registration *mirror_member(const struct mirror *mirror, const char *id)
{
    return find_member(mirror, id);
}

const struct registration *mirror_oldest(const struct mirror *mirror)
{
    const struct registration *oldest = NULL;

    for (size_t i = 0; i < mirror->member_count; i++) {
        const struct registration *member = &mirror->members[i];

        if (member->capacity_bytes &&
            (!oldest || member->create_revision < oldest->create_revision))
            oldest = member;
    }
    return oldest;
}

bool mirror_is_surplus(const struct mirror *mirror, const struct registration *member)
{
    size_t older = 0;

    if (mirror->member_count <= MAX_MEMBERS)
        return false;
    for (size_t i = 0; i < mirror->member_count; i++)
        older += mirror->members[i].create_revision < member->create_revision;
    return older >= MAX_MEMBERS;
}

/* Each change_* function takes what follows the folder in a key's name, and the key, which is NULL
 * once it is deleted. Errors are as in values.h, or -ENOMEM. */

/* ---- Members ---- */

static int change_member(struct mirror *mirror, const char *id, const struct key_value *pair)
{
    struct registration *member = find_member(mirror, id);

    mirror->member_changes++;
    if (member)
        memmove(member, &mirror->members[--mirror->member_count], sizeof *member);
    if (!pair)
        return 0;
    if (!node_id_is_valid(view_of(id)))
        return fail(-EINVAL, "its name is not a node's id");
    if (!pair->lease)
        return fail(-EINVAL, "it has no lease");

    member = reallocarray(mirror->members, mirror->member_count + 1, sizeof *member);
    if (!member)
        return -ENOMEM;
    mirror->members = member;

    /* Whatever its value, a node may be serving on this lease, so purges must wait for it. */
    member += mirror->member_count++;
    *member = (struct registration){
        .lease = pair->lease,
        .create_revision = pair->create_revision,
        .revision = pair->revision,
    };
    snprintf(member->id, sizeof member->id, "%s", id);
    return number_value_read(view_of_buffer(&pair->value), "capacity_bytes",
                             &member->capacity_bytes);
}

static uint64_t purges_through(const struct mirror *mirror, uint64_t revision)
{
    uint64_t purges = mirror->purges_seen;

    for (uint64_t back = 1; back <= MIN(mirror->entries_seen, COUNTED_ENTRIES); back++) {
        size_t index = (mirror->entries_seen - back) % COUNTED_ENTRIES;

        if (mirror->counted[index].revision <= revision)
            break;
        purges = mirror->counted[index].purges_before;
    }
    return purges;
}

uint64_t mirror_purge_lag(const struct mirror *mirror, const struct registration *member)
{
    if (member->confirmed.purge_revision >= mirror->last_purge)
        return 0;
    return MAX(mirror->purges_seen - member->purges_confirmed, 1);
}

static int change_applied(struct mirror *mirror, const char *id, const struct key_value *pair)
{
    struct registration *member = find_member(mirror, id);
    struct confirmation confirmed = {0};
    int rc = pair ? confirmation_read(view_of_buffer(&pair->value), &confirmed) : 0;

    if (member) {
        bool is_its_own = pair && rc == 0 && pair->lease == member->lease;

        member->confirmed = is_its_own ? confirmed : (struct confirmation){0};
        member->purges_confirmed = purges_through(mirror, member->confirmed.purge_revision);
    }
    return rc;
}

static void add_growth(uint64_t *sums, const uint64_t *before, const uint64_t *after)
{
    for (size_t i = 0; i < BUCKETS; i++)
        sums[i] += after[i] > before[i] ? after[i] - before[i] : 0;
}

static int change_load(struct mirror *mirror, const char *id, const struct key_value *pair)
{
    struct registration *member = find_member(mirror, id);
    struct node_load load = {0};
    int rc = pair ? node_load_read(view_of_buffer(&pair->value), &load) : 0;

    if (!member || !pair || rc < 0 || pair->lease != member->lease)
        return rc;

    /* The first load of a registration may include what was counted under an earlier one. */
    if (member->has_load) {
        const struct write_load *before = &member->load.admitted;

        add_growth(mirror->admitted.replicated, before->replicated, load.admitted.replicated);
        add_growth(mirror->admitted.coded, before->coded, load.admitted.coded);
    }
    member->load = load;
    member->has_load = true;
    return 0;
}

static int change_registered(struct mirror *mirror, const char *id, const struct key_value *pair)
{
    if (strcmp(id, mirror->setup->id) != 0)
        return 0;

    mirror->registered_revision = pair ? pair->revision : 0;
    mirror->registered_process = 0;
    if (!pair)
        return 0;
    return number_value_read(view_of_buffer(&pair->value), "process", &mirror->registered_process);
}

/* ---- The map ---- */

static enum key_state state_of(const struct key_value *pair, int rc)
{
    if (rc < 0)
        return rc == -EPROTO ? KEY_TOO_NEW : KEY_MALFORMED;
    return pair ? KEY_READ : KEY_ABSENT;
}

static int change_map(struct mirror *mirror, const char *rest, const struct key_value *pair)
{
    struct cluster_map map;
    int rc = pair ? cluster_map_read(view_of_buffer(&pair->value), &map) : 0;

    (void)rest;
    mirror->map_state = state_of(pair, rc);
    mirror->map_revision = pair ? pair->revision : 0;
    if (!pair || rc < 0)
        return rc;

    if (map.epoch != mirror->map.epoch || map.placement.version < mirror->map.placement.version)
        mirror->settled_version = 0;
    mirror->map = map;
    return 0;
}

/* It never goes back: a node that registers with an older map serves nothing until it has the one
 * of that moment. */
static void advance_settled_version(struct mirror *mirror)
{
    uint64_t least = mirror->member_count ? mirror->map.placement.version : 0;

    for (size_t i = 0; i < mirror->member_count; i++) {
        const struct confirmation *confirmed = &mirror->members[i].confirmed;

        least = confirmed->epoch == mirror->map.epoch ? MIN(least, confirmed->map_version) : 0;
    }
    mirror->settled_version = MAX(mirror->settled_version, least);
}

/* ---- The purge log ---- */

static int change_log(struct mirror *mirror, const char *rest, const struct key_value *pair)
{
    int rc = pair ? log_header_read(view_of_buffer(&pair->value), &mirror->log) : 0;

    (void)rest;
    mirror->log_state = state_of(pair, rc);
    mirror->log_revision = pair ? pair->revision : 0;
    return rc;
}

static int change_trimmed(struct mirror *mirror, const char *rest, const struct key_value *pair)
{
    uint64_t through = UINT64_MAX;
    int rc = pair ? number_value_read(view_of_buffer(&pair->value), "revision", &through) : 0;

    (void)rest;
    mirror->trimmed_revision = pair ? pair->revision : 0;
    mirror->trimmed_through = MIN(through, mirror->trimmed_revision);
    return rc;
}

static int change_entry(struct mirror *mirror, const char *rest, const struct key_value *pair)
{
    (void)rest;
    if (!pair)
        return 0;

    log_entry_free(mirror->incoming);
    mirror->incoming = log_entry_read(pair);
    if (!mirror->incoming)
        return -ENOMEM;
    if (!mirror->incoming->is_read)
        return fail(-EINVAL, "it is not an entry that this release can read");
    mirror->entry_bytes_seen += pair->value.size;
    return 0;
}

void mirror_take_recent(struct mirror *mirror, struct log_entries *entries)
{
    STAILQ_CONCAT(entries, &mirror->recent);
    mirror->recent_after = mirror->last_purge;
    mirror->recent_bytes = 0;
}

static void drop_recent(struct mirror *mirror)
{
    struct log_entries dropped = STAILQ_HEAD_INITIALIZER(dropped);

    mirror_take_recent(mirror, &dropped);
    log_entries_clear(&dropped);
}

static int change_last_purge(struct mirror *mirror, const char *rest, const struct key_value *pair)
{
    struct log_entry *entry = mirror->incoming;

    (void)rest;
    mirror->incoming = NULL;
    mirror->last_purge = pair ? pair->revision : 0;
    if (!entry || entry->revision != mirror->last_purge) {
        log_entry_free(entry);
        drop_recent(mirror);
        return 0;
    }

    size_t index = mirror->entries_seen++ % COUNTED_ENTRIES;
    mirror->counted[index].revision = entry->revision;
    mirror->counted[index].purges_before = mirror->purges_seen;
    mirror->purges_seen += MAX(entry->purge_count, 1);

    STAILQ_INSERT_TAIL(&mirror->recent, entry, link);
    mirror->recent_bytes += sizeof *entry + entry->purges.capacity;
    if (mirror->recent_bytes > MAX_RECENT_BYTES)
        drop_recent(mirror);
    return 0;
}

/* ---- All keys ---- */

static const struct key_kind {
    const char *name; /* of a key, or of a folder with its '/' */
    int (*change)(struct mirror *mirror, const char *rest, const struct key_value *pair);
} kinds[MIRRORED_KINDS] = {
    {"members/", change_member},
    {"applied/", change_applied},
    {"load/", change_load},
    {"map", change_map},
    {"log", change_log},
    {"trimmed", change_trimmed},
    {"purges/", change_entry},
    {"last_purge", change_last_purge},
    {"registered/", change_registered},
};

static bool change(struct mirror *mirror, const char *key, const struct key_value *pair)
{
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        size_t size = strlen(kinds[i].name);
        if (strncmp(key, kinds[i].name, size) != 0 || (key[size] && key[size - 1] != '/'))
            continue;

        int rc = kinds[i].change(mirror, key + size, pair);
        if (rc < 0 && rc != -ENOMEM && note_is_due(&mirror->quiet_until_ns[i])) {
            error_set("%s/%s: %s", mirror->setup->settings->cluster_name, key, error_message());
            mirror->setup->note("cluster: cannot use etcd's key %s", error_message());
        }
        return rc != -ENOMEM;
    }
    return true;
}

bool mirror_put(struct mirror *mirror, const struct key_value *pair)
{
    return change(mirror, pair->key, pair);
}

void mirror_delete(struct mirror *mirror, const char *key)
{
    change(mirror, key, NULL);
}

void mirror_commit(struct mirror *mirror, uint64_t revision)
{
    mirror->revision = revision;
    if (mirror->map_state == KEY_READ)
        advance_settled_version(mirror);
}

void mirror_clear(struct mirror *mirror)
{
    mirror->is_current = false;
    mirror->loads++;
    mirror->member_count = 0;
    mirror->registered_revision = 0;
    mirror->member_changes++;
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        mirror_delete(mirror, kinds[i].name);
}

void mirror_init(struct mirror *mirror, const struct coordinator_setup *setup)
{
    *mirror = (struct mirror){.setup = setup};
    STAILQ_INIT(&mirror->recent);
}

void mirror_free(struct mirror *mirror)
{
    mirror_clear(mirror);
    free(mirror->members);
}

#include "edge/cluster/etcd/membership.h"

#include "base/bytes.h"

void membership_init(struct membership *membership, struct etcd_lease *lease,
                     struct etcd_watch *watch, const struct follower *follower)
{
    *membership = (struct membership){
        .setup = follower->setup,
        .lease = lease,
        .watch = watch,
        .follower = follower,
        .write.gateway = lease->gateway,
    };
}

const struct registration *membership_registration(const struct membership *membership)
{
    const struct registration *own =
        mirror_member(membership->watch->mirror, membership->setup->id);

    return own && own->lease == membership->lease->id && own->capacity_bytes ? own : NULL;
}

/* ---- The node's keys ---- */

static const char *own_key(const struct membership *membership, const char *folder,
                           char key[KEY_BYTES])
{
    snprintf(key, KEY_BYTES, "%s/%s", folder, membership->setup->id);
    return key;
}

static void put_own(struct membership *membership, const char *folder, struct buffer *value)
{
    char key[KEY_BYTES];

    transaction_put(&membership->write, own_key(membership, folder, key), value,
                    membership->lease->id);
}

static void put_confirmation(struct membership *membership)
{
    const struct confirmation *applied = &membership->follower->applied;
    struct buffer value = {0};

    /* An etcd that has gone back in time must not be told of revisions that it will use again. */
    if (applied->purge_revision)
        transaction_if_modified(&membership->write, "last_purge", NULL, "GREATER",
                                applied->purge_revision - 1);
    confirmation_write(&value, applied);
    put_own(membership, "applied", &value);
}

static void put_load(struct membership *membership)
{
    struct buffer value = {0};

    node_load_write(&value, &membership->follower->load);
    put_own(membership, "load", &value);
    membership->watch->wants_write = false;
}

/* A new process takes over its predecessor's key. One that has lost its key to another process
 * waits, or else the two would take turns. */
static bool may_register(struct membership *membership)
{
    const struct coordinator_setup *setup = membership->setup;
    const struct mirror *mirror = membership->watch->mirror;
    const struct registration *holder = mirror_member(mirror, setup->id);
    bool is_full = holder ? mirror_is_surplus(mirror, holder) : mirror->member_count >= MAX_MEMBERS;
    bool has_rival = holder && membership->registered_lease &&
                     holder->lease != membership->registered_lease &&
                     holder->lease != membership->lease->id;

    if (is_full && !membership->is_refusal_noted)
        setup->note("cluster: cannot join until a member leaves: a cluster has at most %d",
                    MAX_MEMBERS);
    if (has_rival && !membership->is_refusal_noted)
        setup->note("cluster: cannot join while another process is registered as %s: "
                    "give each node its own cluster_listen",
                    setup->id);
    membership->is_refusal_noted = is_full || has_rival;
    return !is_full && !has_rival;
}

static void register_node(struct membership *membership)
{
    const struct mirror *mirror = membership->watch->mirror;
    const struct registration *holder = mirror_member(mirror, membership->setup->id);
    struct buffer value = {0};
    char key[KEY_BYTES];

    number_value_write(&value, "capacity_bytes", MAX(membership->setup->capacity_bytes, 1));
    transaction_if_leased(&membership->write, own_key(membership, "members", key),
                          holder ? holder->lease : 0);
    put_own(membership, "members", &value);

    own_key(membership, "registered", key);
    number_value_write(&value, "process", membership->follower->process);
    transaction_if_modified(&membership->write, key, NULL, "EQUAL", mirror->registered_revision);
    transaction_put(&membership->write, key, &value, 0);

    put_confirmation(membership);
    put_load(membership);
    membership->sent_revision = 0;
    transaction_send(&membership->write, mirror->revision);
}

static void update_keys(struct membership *membership, const struct registration *own)
{
    const struct follower *follower = membership->follower;
    uint64_t reached = follower_revision(follower);
    bool is_confirmed = memcmp(&own->confirmed, &follower->applied, sizeof own->confirmed) == 0;
    bool writes_confirmation = reached && !is_confirmed;
    bool writes_load = membership->watch->wants_write ||
                       memcmp(&own->load, &follower->load, sizeof own->load) != 0;
    char key[KEY_BYTES];

    if (is_confirmed)
        membership->confirmed_revision = reached;
    if (!writes_confirmation && !writes_load)
        return;

    transaction_if_leased(&membership->write, own_key(membership, "members", key), own->lease);
    if (writes_confirmation)
        put_confirmation(membership);
    if (writes_load)
        put_load(membership);
    membership->sent_revision = reached;
    transaction_send(&membership->write, membership->watch->mirror->revision);
}

static void write_keys(struct membership *membership)
{
    const struct mirror *mirror = membership->watch->mirror;
    const struct registration *own = membership_registration(membership);

    if (own)
        membership->registered_lease = own->lease;
    if (own && mirror_is_surplus(mirror, own)) {
        etcd_lease_revoke(membership->lease, false);
        return;
    }
    if (!transaction_is_ready(&membership->write, mirror->revision))
        return;

    if (own)
        update_keys(membership, own);
    else if (membership->lease->id &&
             follower_revision(membership->follower) >= MAX(mirror->registered_revision, 1) &&
             may_register(membership))
        register_node(membership);
}

/* ---- Serving ---- */

static const char *why_not_serving(const struct membership *membership)
{
    if (*membership->follower->error)
        return membership->follower->error;
    if (membership->lease->id != membership->registered_lease)
        return "etcd has ended its lease";
    if (lease_clock_ns() >= membership->end_ns)
        return "its lease was not renewed in time";
    if (membership->watch->mirror->is_current && !membership_registration(membership))
        return "its key in etcd was deleted or replaced";
    return NULL;
}

static void stop_serving(struct membership *membership, const char *why)
{
    membership->setup->note("cluster: this node no longer counts as a member: %s", why);
    membership->is_failure_noted = *membership->follower->error;
    membership->is_joined = false;
    membership->end_ns = MIN(membership->end_ns, lease_clock_ns());
    membership->grace_end_ns = UINT64_MAX;
    for (size_t i = 0; i < membership->former_count; i++)
        membership->former[i].has_returned = false;
    etcd_watch_reset(membership->watch);
}

/* The others should not wait for a node that cannot apply purges. */
static void withdraw(struct membership *membership)
{
    if (!membership->is_failure_noted)
        membership->setup->note("cluster: cannot join, and will go on trying: %s",
                                membership->follower->error);
    membership->is_failure_noted = true;
    if (membership->lease->id && membership->lease->id == membership->registered_lease)
        etcd_lease_revoke(membership->lease, false);
}

static void try_to_join(struct membership *membership)
{
    const struct mirror *mirror = membership->watch->mirror;
    const struct registration *own = membership_registration(membership);

    if (!own || !follower_revision(membership->follower) ||
        membership->confirmed_revision < own->revision || mirror->map_state != KEY_READ ||
        own->confirmed.epoch != mirror->map.epoch || lease_clock_ns() >= membership->lease->end_ns)
        return;

    membership->is_joined = true;
    membership->is_failure_noted = false;
    membership->setup->note("cluster: joined %s as %s", membership->setup->settings->cluster_name,
                            membership->setup->id);
}

static void remember_members(struct membership *membership)
{
    const struct mirror *mirror = membership->watch->mirror;
    const struct placement *placement = &mirror->map.placement;

    if (membership->former_map_revision == mirror->map_revision)
        return;

    membership->former_map_revision = mirror->map_revision;
    membership->former_count = 0;
    for (size_t i = 0; i < placement->node_count; i++)
        if (!placement->nodes[i].absent_since)
            memcpy(membership->former[membership->former_count++].id, placement->nodes[i].id,
                   NODE_ID_BYTES);
}

/* A key alone shows nothing, since etcd extends all leases when it restarts. */
static void notice_returns(struct membership *membership)
{
    for (size_t i = 0; i < membership->former_count; i++) {
        struct former_member *former = &membership->former[i];
        const struct registration *member = mirror_member(membership->watch->mirror, former->id);

        former->has_returned |= member && member->revision > membership->grace_revision;
    }
}

static void follow_mirror(struct membership *membership)
{
    const struct mirror *mirror = membership->watch->mirror;
    uint64_t now_ns = lease_clock_ns();

    if (membership->mirror_loads != mirror->loads) {
        membership->mirror_loads = mirror->loads;
        membership->confirmed_revision = 0;
        membership->sent_revision = 0;
        membership->former_map_revision = 0;
    }
    if (membership->grace_end_ns == UINT64_MAX) {
        membership->grace_end_ns = now_ns + LEASE_MS * NS_PER_MS;
        membership->grace_revision = mirror->revision;
    }
    if (now_ns < membership->grace_end_ns)
        notice_returns(membership);

    write_keys(membership);
    if (!membership->is_joined)
        try_to_join(membership);
    if (membership->is_joined && now_ns >= membership->grace_end_ns)
        remember_members(membership);
}

void membership_step(struct membership *membership)
{
    const char *why = membership->is_joined ? why_not_serving(membership) : NULL;

    if (why)
        stop_serving(membership, why);
    if (*membership->follower->error)
        withdraw(membership);

    if (transaction_finish(&membership->write) == TRANSACTION_DONE)
        membership->confirmed_revision = membership->sent_revision;
    if (membership->watch->mirror->is_current)
        follow_mirror(membership);
    if (membership->is_joined)
        membership->end_ns = membership->lease->end_ns;
}

/* ---- Confirmations of purges ---- */

static void list_id(char *ids, size_t size, const char *id)
{
    size_t used = ids ? strlen(ids) : 0;

    if (!ids || (used && ids[used - 1] == '.'))
        return;
    if (used + strlen(id) + sizeof ", , ..." > size)
        id = "...";
    snprintf(ids + used, size - used, "%s%s", used ? ", " : "", id);
}

static bool is_former_member(const struct membership *membership, const char *id)
{
    for (size_t i = 0; i < membership->former_count; i++)
        if (strcmp(membership->former[i].id, id) == 0)
            return true;
    return false;
}

bool membership_has_confirmed(const struct membership *membership, uint64_t revision, char *ids,
                              size_t ids_size)
{
    const struct mirror *mirror = membership->watch->mirror;
    bool is_in_grace = lease_clock_ns() < membership->grace_end_ns;
    bool is_confirmed = mirror->is_current && mirror->revision >= revision;

    for (size_t i = 0; i < mirror->member_count; i++) {
        const struct registration *member = &mirror->members[i];

        if (member->confirmed.purge_revision < revision &&
            (member->revision < revision ||
             (is_in_grace && is_former_member(membership, member->id)))) {
            is_confirmed = false;
            list_id(ids, ids_size, member->id);
        }
    }
    for (size_t i = 0; is_in_grace && i < membership->former_count; i++) {
        const struct former_member *former = &membership->former[i];

        if (!former->has_returned && !mirror_member(mirror, former->id)) {
            is_confirmed = false;
            list_id(ids, ids_size, former->id);
        }
    }
    return is_confirmed;
}

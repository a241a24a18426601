#include "edge/cluster/etcd/publisher.h"

#include "base/bytes.h"
#include "base/error.h"
#include "base/hash.h"
#include "edge/cluster/etcd/map_format.h"

enum {
    BALANCE_MS = 1000,

    /* Every member hears of every member's confirmation, so a large cluster takes more changes
     * into each map. */
    PAUSE_MS_PER_MEMBER = 5,

    CHECK_SECONDS = 60, /* time alone changes the map when an absent node is forgotten */
};

int publisher_open(struct publisher *publisher, struct gateway *gateway, struct mirror *mirror)
{
    *publisher = (struct publisher){
        .mirror = mirror,
        .write.gateway = gateway,
        .balancer = balancer_new(),
    };
    return publisher->balancer ? 0 : fail_no_memory();
}

void publisher_close(struct publisher *publisher)
{
    etcd_call_reset(&publisher->write.call);
    balancer_free(publisher->balancer);
}

static void feed_balancer(struct publisher *publisher)
{
    struct mirror *mirror = publisher->mirror;

    publisher->is_plan_due |=
        balancer_add(publisher->balancer, &mirror->map.placement, &mirror->admitted);
    mirror->admitted = (struct write_load){0};
    publisher->balance_due_ns = lease_clock_ns() + BALANCE_MS * NS_PER_MS;
}

static bool update_members(const struct mirror *mirror, struct placement *placement)
{
    struct node nodes[MAX_MEMBERS] = {0};
    size_t count = 0;

    for (size_t i = 0; i < mirror->member_count && count < MAX_MEMBERS; i++) {
        const struct registration *member = &mirror->members[i];

        if (member->capacity_bytes && !mirror_is_surplus(mirror, member)) {
            memcpy(nodes[count].id, member->id, NODE_ID_BYTES);
            nodes[count++].capacity_bytes = member->capacity_bytes;
        }
    }

    time_t now = time(NULL);
    return placement_update(placement, nodes, count, (uint64_t)MAX(now, 1));
}

static void publish_if_changed(struct publisher *publisher)
{
    const struct mirror *mirror = publisher->mirror;
    struct cluster_map map = {0};
    struct buffer value = {0};

    if (mirror->map_state == KEY_READ)
        map = mirror->map;
    else if (random_bytes(&map.epoch, sizeof map.epoch) < 0 || !map.epoch)
        return;

    bool has_changed = update_members(mirror, &map.placement);
    if (has_changed || publisher->is_plan_due)
        has_changed |= balancer_plan(publisher->balancer, &map.placement);

    publisher->is_plan_due = false;
    publisher->checked_member_changes = mirror->member_changes;
    publisher->checked_map_revision = mirror->map_revision;
    publisher->check_due_ns = lease_clock_ns() + CHECK_SECONDS * NS_PER_SECOND;
    if (!has_changed)
        return;

    /* The second condition fails in an etcd that has been wiped, where revisions start again. */
    const struct registration *oldest = mirror_oldest(mirror);
    char key[KEY_BYTES];

    snprintf(key, sizeof key, "members/%s", oldest->id);
    cluster_map_write(&value, &map);
    transaction_if_modified(&publisher->write, "map", NULL, "EQUAL", mirror->map_revision);
    transaction_if_leased(&publisher->write, key, oldest->lease);
    transaction_put(&publisher->write, "map", &value, 0);
    transaction_send(&publisher->write, mirror->revision);
    publisher->pause_end_ns =
        lease_clock_ns() + PAUSE_MS_PER_MEMBER * mirror->member_count * NS_PER_MS;
}

void publisher_step(struct publisher *publisher, bool is_oldest)
{
    const struct mirror *mirror = publisher->mirror;
    enum transaction_result result = transaction_finish(&publisher->write);
    uint64_t now_ns = lease_clock_ns();

    if (result == TRANSACTION_CONFLICT || result == TRANSACTION_FAILED)
        publisher->check_due_ns = 0;
    if (mirror->map_state == KEY_READ && now_ns >= publisher->balance_due_ns)
        feed_balancer(publisher);

    if (!is_oldest || mirror->map_state == KEY_TOO_NEW || now_ns < publisher->pause_end_ns ||
        !transaction_is_ready(&publisher->write, mirror->revision))
        return;
    if (publisher->is_plan_due || publisher->checked_member_changes != mirror->member_changes ||
        publisher->checked_map_revision != mirror->map_revision ||
        now_ns >= publisher->check_due_ns)
        publish_if_changed(publisher);
}

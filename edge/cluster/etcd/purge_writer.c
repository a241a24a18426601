#include "edge/cluster/etcd/purge_writer.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/hash.h"

/* How long a purge waits once etcd has been down for longer than an election takes. */
enum { LEAST_WAIT_MS = 500 };

static void push(struct purge_queue *queue, struct logged_purge *purge)
{
    STAILQ_INSERT_TAIL(&queue->list, purge, entry);
    queue->count++;
    queue->bytes += purge->size;
}

static struct logged_purge *pop(struct purge_queue *queue)
{
    struct logged_purge *purge = STAILQ_FIRST(&queue->list);

    STAILQ_REMOVE_HEAD(&queue->list, entry);
    queue->count--;
    queue->bytes -= purge->size;
    queue->sent_count -= queue->sent_count > 0;
    return purge;
}

void purge_writer_init(struct purge_writer *writer, const struct membership *membership)
{
    *writer = (struct purge_writer){
        .membership = membership,
        .mirror = membership->watch->mirror,
        .write.gateway = membership->lease->gateway,
    };
    STAILQ_INIT(&writer->waiting.list);
    STAILQ_INIT(&writer->logged.list);
    STAILQ_INIT(&writer->logged_invalidations.list);
    STAILQ_INIT(&writer->kept.list);
}

/* ---- Refusals ---- */

static void drop_kept(struct purge_writer *writer)
{
    while (writer->kept.count)
        free(pop(&writer->kept));
}

static void keep_copy(struct purge_writer *writer, const struct logged_purge *purge)
{
    bool has_room = writer->dropped_count == writer->dropped_logged &&
                    writer->kept.count < MAX_KEPT_INVALIDATIONS && purge->size <= MAX_PURGE_BYTES &&
                    writer->kept.bytes + purge->size <= MAX_KEPT_BYTES;
    struct logged_purge *copy = has_room ? malloc(sizeof *copy + purge->size) : NULL;

    if (!copy) {
        drop_kept(writer);
        writer->dropped_count++;
        return;
    }

    *copy = (struct logged_purge){.bytes = copy + 1, .size = purge->size};
    if (purge->size)
        memcpy(copy + 1, purge->bytes, purge->size);
    push(&writer->kept, copy);
}

static void refuse(struct purge_writer *writer, struct logged_purge *purge, const char *why)
{
    if (purge->is_invalidation)
        keep_copy(writer, purge);
    purge->outcome = PURGE_REFUSED;
    snprintf(purge->text, sizeof purge->text, "%s", why);
    purge->done(purge);
}

static void refuse_for_etcd(struct purge_writer *writer, struct logged_purge *purge)
{
    const struct gateway *gateway = writer->write.gateway;
    bool has_failed =
        !gateway->is_reached || gateway->failure_ns + LEASE_MS * NS_PER_MS >= lease_clock_ns();
    char why[sizeof gateway->error + 64];

    snprintf(why, sizeof why, "etcd did not take the purge: %s",
             has_failed ? gateway->error : "it did not answer in time");
    refuse(writer, purge, why);
}

void purge_writer_add(struct purge_writer *writer, struct logged_purge *purge)
{
    char why[64];

    purge->text[0] = '\0';
    purge->deadline_ns = lease_clock_ns() + LEASE_MS * NS_PER_MS;
    if (purge->size > MAX_PURGE_BYTES) {
        snprintf(why, sizeof why, "the purge is larger than %d bytes", MAX_PURGE_BYTES);
        refuse(writer, purge, why);
    } else if (writer->waiting.count == MAX_WAITING_PURGES) {
        snprintf(why, sizeof why, "%d purges are already waiting for etcd", MAX_WAITING_PURGES);
        refuse(writer, purge, why);
    } else if (purge->is_invalidation && writer->write.gateway->down_since_ns) {
        refuse_for_etcd(writer, purge);
    } else {
        push(&writer->waiting, purge);
    }
}

static void refuse_late(struct purge_writer *writer)
{
    uint64_t down_since_ns = writer->write.gateway->down_since_ns;
    uint64_t now_ns = lease_clock_ns();
    bool is_long_down = down_since_ns && now_ns >= down_since_ns + LEASE_MS * NS_PER_MS;
    uint64_t limit_ns = now_ns + (is_long_down ? (LEASE_MS - LEAST_WAIT_MS) * NS_PER_MS : 0);

    while (writer->waiting.count && STAILQ_FIRST(&writer->waiting.list)->deadline_ns <= limit_ns)
        refuse_for_etcd(writer, pop(&writer->waiting));
}

/* ---- Writing ---- */

bool purge_writer_has_unlogged(const struct purge_writer *writer)
{
    return writer->waiting.count || writer->kept.count ||
           writer->dropped_count > writer->dropped_logged;
}

static void add_purges(struct buffer *value, struct purge_queue *queue)
{
    size_t bytes = 0;

    for (const struct logged_purge *purge = STAILQ_FIRST(&queue->list);
         purge && queue->sent_count < MAX_ENTRY_PURGES && bytes + purge->size <= MAX_ENTRY_BYTES;
         purge = STAILQ_NEXT(purge, entry)) {
        log_entry_add(value, purge->bytes, purge->size);
        bytes += purge->size;
        queue->sent_count++;
    }
}

static void send_entry(struct purge_writer *writer)
{
    struct transaction *write = &writer->write;
    uint64_t previous = writer->mirror->last_purge;
    struct buffer value = {0};
    struct buffer nothing = {0};
    uint64_t random = 0;
    char key[KEY_BYTES];

    if (random_bytes(&random, sizeof random) < 0)
        return;
    log_key(key, previous);
    snprintf(key + strlen(key), KEY_BYTES - strlen(key), "-%016" PRIx64, random);

    writer->dropped_sent = writer->dropped_count;
    log_entry_begin(&value, (uint64_t)time(NULL), writer->dropped_sent > writer->dropped_logged);
    add_purges(&value, writer->kept.count ? &writer->kept : &writer->waiting);
    log_entry_end(&value);

    if (previous)
        transaction_if_modified(write, "last_purge", NULL, "GREATER", previous - 1);
    transaction_if_modified(write, "last_purge", NULL, "LESS", previous + LOG_WINDOW);
    transaction_if_modified(write, "log", NULL, "EQUAL", writer->mirror->log_revision);
    transaction_put(write, key, &value, 0);
    transaction_put(write, "last_purge", &nothing, 0);
    transaction_send(write, writer->mirror->revision);
}

static void take_logged(struct purge_writer *writer)
{
    writer->dropped_logged = writer->dropped_sent;
    while (writer->kept.sent_count)
        free(pop(&writer->kept));

    while (writer->waiting.sent_count) {
        struct logged_purge *purge = pop(&writer->waiting);
        uint64_t wait_ms = purge->is_invalidation ? INVALIDATION_CONFIRM_MS : CONFIRM_MS;

        purge->outcome = PURGE_LOGGED;
        purge->revision = etcd_revision(writer->write.call.reply);
        purge->deadline_ns = lease_clock_ns() + wait_ms * NS_PER_MS;
        push(purge->is_invalidation ? &writer->logged_invalidations : &writer->logged, purge);
    }
}

/* Members confirm in the order of the log, so only the first purge need be looked at. */
static void answer_queue(struct purge_writer *writer, struct purge_queue *queue, uint64_t now_ns)
{
    while (queue->count) {
        struct logged_purge *purge = STAILQ_FIRST(&queue->list);
        bool is_late = now_ns >= purge->deadline_ns;

        if (membership_has_confirmed(writer->membership, purge->revision,
                                     is_late ? purge->text : NULL, sizeof purge->text))
            purge->outcome = PURGE_CONFIRMED;
        else if (!is_late)
            return;
        pop(queue)->done(purge);
    }
}

static void answer_logged(struct purge_writer *writer, uint64_t now_ns)
{
    answer_queue(writer, &writer->logged, now_ns);
    answer_queue(writer, &writer->logged_invalidations, now_ns);
}

void purge_writer_step(struct purge_writer *writer)
{
    const struct mirror *mirror = writer->mirror;
    enum transaction_result result = transaction_finish(&writer->write);

    if (result == TRANSACTION_DONE)
        take_logged(writer);
    if (result != TRANSACTION_NONE) {
        writer->waiting.sent_count = 0;
        writer->kept.sent_count = 0;
    }

    answer_logged(writer, lease_clock_ns());
    refuse_late(writer);
    if (purge_writer_has_unlogged(writer) && mirror->is_current && mirror->log_state == KEY_READ &&
        transaction_is_ready(&writer->write, mirror->revision))
        send_entry(writer);
}

void purge_writer_close(struct purge_writer *writer)
{
    etcd_call_reset(&writer->write.call);
    answer_logged(writer, UINT64_MAX);
    while (writer->waiting.count)
        refuse(writer, pop(&writer->waiting), "the node is stopping");

    if (purge_writer_has_unlogged(writer))
        writer->membership->setup->note(
            "cluster: stopped with invalidations that etcd never took, so other nodes may serve "
            "what they were for until it expires or is purged");
    drop_kept(writer);
}

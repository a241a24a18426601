/* The values of the cluster's keys in etcd, but for the map and the purge log's entries.
 *
 *   members/ID     {"capacity_bytes":N}                                     leased
 *   applied/ID     {"purge":REVISION,"epoch":N,"version":N}                 leased
 *   load/ID        {"bytes_written":N,"replicated":[N...],"coded":[N...]}   leased
 *   registered/ID  {"process":RANDOM}; it is written with members/ID, and outlasts it
 *   log            {"id":RANDOM,"etcd_cluster":N}
 *   trimmed        {"revision":N}, that of the latest entry that was deleted
 *   last_purge     empty; it is written with each entry, and so has that entry's revision
 *
 * Each value also has "format":1. A release may add fields and keys, which older ones ignore. It
 * raises the format only if they must not go on. */
#pragma once

#include "edge/cluster/coordinator_types.h"
#include "edge/cluster/etcd/encoding.h"

enum { VALUE_FORMAT = 1 };

/* What a member has applied. */
struct confirmation {
    uint64_t purge_revision;
    uint64_t epoch;
    uint64_t map_version;
};

/* Tells one purge log from another. Revisions mean something only within one. */
struct log_header {
    uint64_t id; /* random */
    uint64_t etcd_cluster_id;
};

/* Ids are printable ASCII without spaces, commas, quotes and backslashes. */
bool node_id_is_valid(struct string_view id);

/* Appends `{"format":1`. */
void value_begin(struct buffer *to);

/* The readers here and in the other formats return -EINVAL for a malformed value, and -EPROTO for
 * that of a later format. The error message says what is wrong. */
int value_open(struct string_view text, json_object **value);
int value_field(json_object *value, const char *name, uint64_t *number);

/* For values with one field. */
void number_value_write(struct buffer *to, const char *name, uint64_t number);
int number_value_read(struct string_view text, const char *name, uint64_t *number);

void confirmation_write(struct buffer *to, const struct confirmation *confirmation);
int confirmation_read(struct string_view text, struct confirmation *confirmation);

void log_header_write(struct buffer *to, const struct log_header *header);
int log_header_read(struct string_view text, struct log_header *header);

void node_load_write(struct buffer *to, const struct node_load *load);
int node_load_read(struct string_view text, struct node_load *load);

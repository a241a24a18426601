/* The kinds of value that the server's settings take, each with its parser. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "edge/net/address.h"

enum {
    MAX_ADDRESSES = 16,
    MAX_THREADS = 256,
    MAX_HOST_BYTES = 255,
    MAX_SITE_ORIGINS = 32, /* and as many backups */
    MAX_ETCD_URLS = 16,
    MAX_CLUSTER_NAME_BYTES = 64,
    MAX_LIST_BYTES = 4096, /* of one section's names or header rules, for one setting */
    VALUE_SPARE_BYTES = 4,
};

/* The value of an optional time that was not given. */
#define TIME_UNSET UINT64_MAX

struct addresses {
    struct address list[MAX_ADDRESSES];
    size_t count;
};

enum log_format { LOG_COMBINED, LOG_JSON };
enum isolated { ISOLATED_SERVE, ISOLATED_PASS };

/* What happens when a setting is given again. */
enum repetition {
    LAST_WINS,
    PARSER_ADDS, /* the parser adds to what the field holds */
    TEXTS_JOIN,  /* the field is a text, and one section's values are joined */
    COMMA_JOINS, /* as TEXTS_JOIN, with a comma between them; a value may be NULL */
    HEADERS_JOIN /* as TEXTS_JOIN, and inherited fields stay unless the section names them */
};

struct value_kind {
    /* Parses `text` into `field`. The text lasts as long as the settings, and may be changed and
     * made VALUE_SPARE_BYTES longer. -EINVAL: the message gives the cause. */
    int (*parse)(char *text, void *field);

    enum repetition repetition;
};

/* The field is a `const char *`. An empty value makes the first five NULL. */
extern const struct value_kind kind_text;
extern const struct value_kind kind_origins; /* URLs without their final slashes, between commas */
extern const struct value_kind kind_etcd_urls; /* as kind_origins; only http and https */
extern const struct value_kind kind_host;
extern const struct value_kind kind_tls_name;
extern const struct value_kind kind_cluster_name;
extern const struct value_kind kind_names;  /* patterns, each ending with a comma */
extern const struct value_kind kind_header; /* "Name: value" and CRLF for each rule */

/* The field is a uint64_t. Times are in milliseconds, and at most ten years. */
extern const struct value_kind kind_threads;
extern const struct value_kind kind_connections;
extern const struct value_kind kind_origin_connections;
extern const struct value_kind kind_memory;
extern const struct value_kind kind_hot_memory;
extern const struct value_kind kind_item_size;
extern const struct value_kind kind_time;
extern const struct value_kind kind_timeout;       /* not 0 */
extern const struct value_kind kind_optional_time; /* an empty value is TIME_UNSET */

extern const struct value_kind kind_switch;     /* bool */
extern const struct value_kind kind_poller;     /* enum poller */
extern const struct value_kind kind_log_format; /* enum log_format */
extern const struct value_kind kind_isolated;   /* enum isolated */
extern const struct value_kind kind_addresses;  /* struct addresses */
extern const struct value_kind kind_subnets;    /* struct subnets */

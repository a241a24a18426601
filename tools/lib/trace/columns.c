#include "tools/lib/trace/columns.h"

#include <stddef.h>

#include "base/name_match.h"

#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

/* A column without usual names is only ever a guess, even under its own name. The possible names
 * are in order of preference. */
static const struct {
    const char *name;
    const char *const *usual;
    const char *const *possible;
} columns[COLUMN_COUNT] = {
    [COLUMN_TIME] = {"time", NAMES("timestamp", "ts", "clock_time", "datetime"),
                     NAMES("op_time", "@timestamp", "time_iso8601", "time_local", "msec",
                           "date_time", "start_time", "StartUTC", "EdgeStartTimestamp")},
    [COLUMN_KEY] = {"key", NAMES("id", "obj_id", "object_id", "object", "url", "uri", "lbn", "lba"),
                    NAMES("cache_key", "cacheKey", "request_uri", "request_url", "url", "target",
                          "request", "uri", "cs-uri", "cs-uri-stem", "request.uri", "request.url",
                          "req.url", "url.original", "httpRequest.requestUrl", "ClientRequestURI",
                          "RequestPath", "request_path", "path")},
    [COLUMN_SIZE] = {"size", NAMES("bytes", "obj_size", "object_size", "value_size"),
                     NAMES("body_bytes_sent", "bytes_sent", "sc-bytes", "response_size",
                           "response_bytes", "size_bytes", "http.response.body.bytes",
                           "httpRequest.responseSize", "EdgeResponseBytes",
                           "DownstreamContentSize")},
    [COLUMN_OP] = {"op", NAMES("operation", "command"), NULL},
    [COLUMN_TTL] = {"ttl", NAMES("ttl_seconds"), NULL},
    [COLUMN_REPEATS] = {"count", NULL,
                        NAMES("op_count", "count", "repeat", "repeats", "repeat_count")},
    [COLUMN_HOST] = {"host", NULL,
                     NAMES("vhost", "virtual_host", "http_host", "request.host", "x-host-header",
                           "cs(Host)", "cs-host", "url.domain", "ClientRequestHost", "RequestHost",
                           "host", "authority", "server_name", "domain", "s-sitename")},
    [COLUMN_QUERY] = {"query", NULL, NAMES("cs-uri-query", "query_string", "args", "query")},
    [COLUMN_OFFSET] = {"offset", NULL, NULL},
    [COLUMN_DATE] = {"date", NULL, NAMES("date")},
    [COLUMN_METHOD] = {"method", NULL,
                       NAMES("method", "request_method", "http_method", "cs-method", "verb",
                             "request.method", "req.method", "http.request.method",
                             "httpRequest.requestMethod", "ClientRequestMethod", "RequestMethod")},
    [COLUMN_STATUS] = {"status", NULL,
                       NAMES("status", "status_code", "http_status", "sc-status", "response_code",
                             "response.status", "res.statusCode", "http.response.status_code",
                             "httpRequest.status", "EdgeResponseStatus", "DownstreamStatus",
                             "response", "code")},
    [COLUMN_FULL_SIZE] = {"full_size", NULL, NAMES("sc-content-len")},
};

const char *column_name(enum column column)
{
    return columns[column].name;
}

enum column column_named(const char *name)
{
    enum column column = 0;

    while (column < COLUMN_COUNT && !name_equals(name, columns[column].name))
        column++;
    return column;
}

/* Adds to `*rank` the number of names that come before this one, or else of all the names. */
static bool find(const char *const *names, const char *name, unsigned *rank)
{
    for (; names && *names; names++, ++*rank) {
        if (name_equals(name, *names))
            return true;
    }
    return false;
}

enum column column_guess(const char *name, bool is_log, unsigned *rank)
{
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        unsigned unused = 0;

        *rank = RANK_OWN_NAME;
        if (columns[column].usual && name_equals(name, columns[column].name))
            return column;

        *rank = RANK_USUAL_NAME;
        if (!is_log && find(columns[column].usual, name, &unused))
            return column;

        *rank = RANK_POSSIBLE_NAME;
        if (find(columns[column].possible, name, rank) || find(columns[column].usual, name, rank))
            return column;
    }
    return COLUMN_COUNT;
}

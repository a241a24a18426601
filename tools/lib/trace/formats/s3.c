/* Amazon S3's server access log:
 *
 *   owner bucket [time] client requester id REST.GET.OBJECT key "request" status error sent size
 * ...
 *
 * The object is the bucket and the key. The request's own URL may be signed, and so differ each
 * time.
 */
#include "base/bytes.h"
#include "tools/lib/trace/formats/line_log.h"

enum { BUCKET = 1, TIME, OPERATION = 6, KEY, STATUS = 9, SENT = 11, OBJECT_SIZE, FIELDS };

/* The method that would have the operation's effect on a cache. */
static const char *method_of(const char *operation)
{
    static const char *const methods[][2] = {
        {".GET.OBJECT", "GET"},       {".PUT.OBJECT", "PUT"},  {".COPY.OBJECT", "PUT"},
        {".POST.OBJECT", "PUT"},      {".POST.UPLOAD", "PUT"}, {".DELETE.OBJECT", "DELETE"},
        {".EXPIRE.OBJECT", "DELETE"},
    };

    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        if (strcmp(strchr(operation, '.'), methods[i][0]) == 0)
            return methods[i][1];
    }
    return operation;
}

static bool parse(char *line, struct record *record)
{
    const char *fields[FIELDS];
    struct date date;

    for (size_t i = 0; i < FIELDS; i++)
        fields[i] = line_log_take_field(&line);
    if (!strchr(fields[OPERATION], '.') || !line_log_is_count(fields[STATUS]) ||
        !line_log_is_count(fields[SENT]) || !line_log_is_count(fields[OBJECT_SIZE]) ||
        !date_read(fields[TIME], DATE_ORDER_UNKNOWN, &date))
        return false;

    record_set(record, COLUMN_TIME, fields[TIME]);
    record_set(record, COLUMN_HOST, fields[BUCKET]);
    record_set(record, COLUMN_KEY, fields[KEY]);
    record_set(record, COLUMN_METHOD, method_of(fields[OPERATION]));
    record_set(record, COLUMN_SIZE, fields[SENT]);
    record_set(record, COLUMN_FULL_SIZE, fields[OBJECT_SIZE]);

    /* What S3 does by itself, such as expiring an object, has no status. */
    record_set(record, COLUMN_STATUS, *fields[STATUS] == '-' ? NULL : fields[STATUS]);
    return true;
}

const struct trace_format s3_format = {
    .traits = LINE_LOG_TRAITS("s3"),
    .is_unordered = true,
    .detail = &(const struct line_log){"S3's access log format", parse},
    LINE_LOG_FUNCTIONS,
};

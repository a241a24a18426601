/* One JSON object a line. Its members are the columns, and a nested one is named as "request.uri".
 * Lines need not all have the same members. */
#include <json.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/lib/trace/format.h"
#include "tools/lib/trace/layout.h"

enum { MAX_DEPTH = 32, MAX_NAME_BYTES = 128 };

struct json_parser {
    struct text_reader *text;
    struct json_tokener *tokener;
    struct json_object *object; /* of the last line; the record points into it */
    struct layout layout;
    const char *name_of[COLUMN_COUNT];

    /* The members of the first lines, each with its first value. */
    struct csv_row names;
    struct csv_row values;
};

/* Returns NULL unless the line is one whole object. Some loggers put a comma after each. */
static struct json_object *parse_line(struct json_tokener *tokener, const char *line)
{
    line += strspn(line, " \t");
    if (*line != '{')
        return NULL;

    json_tokener_reset(tokener);
    struct json_object *object = json_tokener_parse_ex(tokener, line, (int)strlen(line));
    const char *rest = line + json_tokener_get_parse_end(tokener);
    if (object && !rest[strspn(rest, ", \t")])
        return object;

    json_object_put(object);
    return NULL;
}

/* json-c keeps a number's text, or its exact value if it is whole. */
static const char *text_of(struct json_object *value)
{
    bool is_nested =
        json_object_is_type(value, json_type_object) || json_object_is_type(value, json_type_array);

    return value && !is_nested ? json_object_get_string(value) : "";
}

/* A dot may be part of a member's name, or lead into a nested object. */
static struct json_object *find_member(struct json_object *object, const char *name)
{
    struct json_object *member = NULL;
    char outer[MAX_NAME_BYTES];

    while (!json_object_object_get_ex(object, name, &member)) {
        const char *dot = strchr(name, '.');

        for (; dot; dot = strchr(dot + 1, '.')) {
            snprintf(outer, sizeof outer, "%.*s", (int)(dot - name), name);
            if (json_object_object_get_ex(object, outer, &member))
                break;
        }
        if (!dot)
            return NULL;
        object = member;
        name = dot + 1;
    }
    return member;
}

/* Every field has room for MAX_NAME_BYTES. */
static void keep(struct csv_row *row, size_t index, const char *text)
{
    char *copy = row->text + index * MAX_NAME_BYTES;

    snprintf(copy, MAX_NAME_BYTES, "%s", text);
    row->fields[index] = (struct csv_field){copy, strlen(copy)};
    row->count = row->filled = MAX(row->count, index + 1);
}

static void note_member(struct json_parser *json, const char *name, const char *value)
{
    size_t index = 0;

    while (index < json->names.count && strcmp(json->names.fields[index].text, name) != 0)
        index++;
    if (index == CSV_MAX_FIELDS)
        return;

    bool is_new = index == json->names.count;
    if (is_new)
        keep(&json->names, index, name);
    if (is_new || !json->values.fields[index].length ||
        strcmp(json->values.fields[index].text, "-") == 0)
        keep(&json->values, index, value);
}

/* NOLINTNEXTLINE(misc-no-recursion): the tokener limits the depth to MAX_DEPTH. */
static void note_members(struct json_parser *json, struct json_object *object, const char *prefix)
{
    struct json_object_iterator at = json_object_iter_begin(object);
    struct json_object_iterator end = json_object_iter_end(object);
    char name[MAX_NAME_BYTES];

    for (; !json_object_iter_equal(&at, &end); json_object_iter_next(&at)) {
        struct json_object *value = json_object_iter_peek_value(&at);
        int length = snprintf(name, sizeof name, "%s%s%s", prefix, *prefix ? "." : "",
                              json_object_iter_peek_name(&at));

        if (length >= MAX_NAME_BYTES)
            continue;
        if (json_object_is_type(value, json_type_object))
            note_members(json, value, name);
        else
            note_member(json, name, text_of(value));
    }
}

static size_t find_start(const struct trace_format *format, const struct trace_input *input,
                         struct sniff *sniff)
{
    struct json_tokener *tokener = json_tokener_new_ex(MAX_DEPTH);
    struct json_object *object = NULL;
    size_t start = tokener ? 0 : sniff->count;

    (void)format, (void)input;
    while (start < sniff->count && !(object = parse_line(tokener, sniff->lines[start])))
        start++;
    json_object_put(object);
    if (tokener)
        json_tokener_free(tokener);
    return start;
}

static bool has_member(const struct json_parser *json, const char *name)
{
    for (size_t i = 0; i < json->names.count; i++) {
        if (strcmp(json->names.fields[i].text, name) == 0)
            return true;
    }
    return false;
}

static int name_columns(struct json_parser *json, const struct column_map *map)
{
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        const struct column_choice *choice = &map->of[column];

        if (layout_has(&json->layout, column))
            json->name_of[column] = json->names.fields[json->layout.position_of[column]].text;
        else if (*choice->name)
            return fail(-EINVAL, "--columns: the first lines have no member \"%s\"", choice->name);
        else if (column <= COLUMN_REPEATS && !choice->is_given &&
                 !has_member(json, column_name(column)))
            json->name_of[column] = column_name(column); /* a later line may have it */
    }
    if (layout_has(&json->layout, COLUMN_KEY))
        return 0;
    return fail(-EINVAL,
                "no member is known as the key (choose among %s, as in --columns key=NAME)",
                *json->layout.ignored ? json->layout.ignored : "the members of a JSON object");
}

static int start(struct trace_input *input, struct sniff *sniff, void **parser)
{
    struct json_parser *json = calloc(1, sizeof *json);

    *parser = json;
    if (json)
        json->tokener = json_tokener_new_ex(MAX_DEPTH);
    if (!json || !json->tokener)
        return fail_no_memory();

    json->text = input->text;
    for (size_t i = sniff->skipped; i < sniff->held; i++) {
        struct json_object *object = parse_line(json->tokener, sniff->lines[i]);

        if (object)
            note_members(json, object, "");
        json_object_put(object);
    }

    struct layout_clues clues = {&input->columns, &json->names, &json->values, true};
    int rc = layout_find(&json->layout, &clues);
    if (rc == 0)
        rc = name_columns(json, &input->columns);
    if (rc < 0)
        return fail(rc, "%s: %s", text_name(input->text), error_message());

    layout_describe(&json->layout, &input->traits);
    return 0;
}

static void stop(void *parser)
{
    struct json_parser *json = parser;

    json_object_put(json->object);
    if (json->tokener)
        json_tokener_free(json->tokener);
}

/* json-c cuts a whole number down to 64 bits, and a string's text ends at its first NUL. */
static bool is_cut_short(struct json_object *key, size_t length)
{
    if (json_object_is_type(key, json_type_int))
        return json_object_get_uint64(key) == UINT64_MAX || json_object_get_int64(key) == INT64_MIN;
    return (size_t)json_object_get_string_len(key) > length;
}

static int next(void *parser, struct record *record)
{
    struct json_parser *json = parser;
    char *line = NULL;
    size_t length = 0;

    int rc = next_nonblank_line(json->text, &line, &length);
    if (rc <= 0)
        return rc;

    json_object_put(json->object);
    json->object = parse_line(json->tokener, line);
    record->line = text_line_number(json->text);
    if (!json->object) {
        record->may_be_stray = true;
        error_set("\"%.60s\" is not one JSON object, at most %d deep", line, MAX_DEPTH);
        return FORMAT_MALFORMED;
    }

    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        if (json->name_of[column])
            record_set(record, column, text_of(find_member(json->object, json->name_of[column])));
    }
    record->key_is_request_line = json->layout.key_is_request_line;
    record->may_be_stray = !record->fields[COLUMN_KEY].length;
    if (!is_cut_short(find_member(json->object, json->name_of[COLUMN_KEY]),
                      record->fields[COLUMN_KEY].length))
        return FORMAT_RECORD;

    record->may_be_stray = true;
    error_set("the key has a NUL, or is a number too large for 64 bits (write it as a string)");
    return FORMAT_MALFORMED;
}

static void add_notes(const void *parser, const char *file, struct notes *notes)
{
    layout_add_notes(&((const struct json_parser *)parser)->layout, file, notes);
}

const struct trace_format json_format = {
    .traits = {.format = "json"},
    .other_names = {"jsonl", "ndjson"},
    .column_choices = COLUMNS_BY_NAME,
    .is_log = true,
    .find_start = find_start,
    .start = start,
    .stop = stop,
    .next = next,
    .add_notes = add_notes,
};

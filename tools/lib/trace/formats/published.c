/* The published layouts of block, object store and CDN traces. Each is a table whose columns have
 * fixed names, whether or not the file has them as a header. A block request is one object, which
 * its volume and its offset name. */
#include <stdlib.h>

#include "base/error.h"
#include "base/name_match.h"
#include "tools/lib/trace/formats/table.h"
#include "tools/lib/trace/number.h"
#include "tools/lib/trace/operations.h"

struct published_layout {
    const char *names;      /* in the published order */
    const char *columns;    /* as --columns */
    const char *operations; /* as --ops */
    uint64_t ticks_per_second;
    unsigned sector_shift;

    /* What a row has in each field, for a file without a header: 'n' a number, 't' a Unix time, 'o'
     * one of the operations and 'w' anything. A row may lack the fields after a '|'. */
    const char *shape;
};

struct published_parser {
    struct table table;
    const char *name;
};

static bool field_fits(const struct published_layout *layout, char kind, const char *text)
{
    struct operation_meaning meaning;
    uint64_t number = 0;

    if (kind == 'o')
        return operations_find_in_map(layout->operations, text, &meaning);
    if (kind == 't')
        return number_read_whole(text, &number) && number >= 1000000000 && number <= UINT32_MAX;
    return kind == 'w' || number_read_whole(text, &number);
}

static bool is_row(const struct published_layout *layout, const struct csv_row *row)
{
    const char *kind = layout->shape;

    for (size_t i = 0; i < row->filled; i++, kind++) {
        kind += *kind == '|';
        if (!*kind || !field_fits(layout, *kind, row->fields[i].text))
            return false;
    }
    return row->filled >= strcspn(layout->shape, "|");
}

static bool is_header(const struct column_map *map, const struct csv_row *row)
{
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        const char *name = map->of[column].name;
        size_t at = 0;

        while (at < row->filled && !name_equals(row->fields[at].text, name))
            at++;
        if (*name && at == row->filled)
            return false;
    }
    return true;
}

/* Returns the separator with which the line is the header or a row, or 0. */
static char separator_of(const struct published_layout *layout, const char *line,
                         struct csv_row *row, bool *has_header)
{
    struct column_map map;

    if (column_map_parse(layout->columns, &map) < 0)
        return 0;
    for (const char *separator = CSV_SEPARATORS " "; *separator; separator++) {
        if (table_split_header(row, line, *separator) < 0)
            continue;

        *has_header = is_header(&map, row);
        if (*has_header || is_row(layout, row))
            return *separator;
    }
    return 0;
}

/* A row that is merely damaged must be refused, and not skipped as a title. */
static size_t include_damaged_rows(const struct published_layout *layout, struct sniff *sniff,
                                   size_t start, char separator)
{
    struct csv_row *row = &sniff->row;

    for (; start && csv_split(row, sniff->lines[start - 1], separator, NULL) == 0; start--) {
        size_t numbers = 0;

        for (size_t i = 0; i < row->filled; i++)
            numbers += is_whole_number(row->fields[i].text);
        if (row->filled != strlen(layout->shape) || numbers < 2)
            break;
    }
    return start;
}

/* Rows of numbers could be many things, so without a header most lines must be rows. */
static size_t find_start(const struct trace_format *format, const struct trace_input *input,
                         struct sniff *sniff)
{
    size_t start = sniff->count;
    size_t rows = 0;
    char first_separator = 0;

    for (size_t at = 0; at < sniff->count; at++) {
        bool has_header = false;
        char separator = separator_of(format->detail, sniff->lines[at], &sniff->row, &has_header);

        if (separator && !rows && has_header)
            return at;
        if (separator && rows++ == 0) {
            start = at;
            first_separator = separator;
        }
    }
    if (!rows || (2 * rows <= sniff->count && !input->settings->format))
        return sniff->count;
    return include_damaged_rows(format->detail, sniff, start, first_separator);
}

static int choose_columns(const struct published_layout *layout, const struct column_map *chosen,
                          struct column_map *map)
{
    int rc = column_map_parse(layout->columns, map);

    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        if (chosen->of[column].is_given)
            map->of[column] = chosen->of[column];
    }
    if (chosen->of[COLUMN_SIZE].is_given)
        map->of[COLUMN_FULL_SIZE] = chosen->of[COLUMN_FULL_SIZE];
    map->lists_all = true;
    return rc;
}

static int start(struct trace_input *input, struct sniff *sniff, void **parser)
{
    const struct published_layout *layout = input->format->detail;
    const char *line = sniff_next_line(sniff);
    struct column_map map;
    struct published_parser *published = calloc(1, sizeof *published);
    if (!published)
        return fail_no_memory();

    struct table *table = &published->table;
    *parser = published;
    published->name = input->format->traits.format;
    for (size_t at = sniff->skipped; !table->separator && at < sniff->count; at++)
        table->separator =
            separator_of(layout, sniff->lines[at], &table->names, &table->has_header);
    if (!table->separator)
        return fail(-EINVAL, "%s: \"%.60s\" is not in the %s layout, which is %s",
                    text_name(input->text), line, published->name, layout->names);

    input->records.operations = layout->operations;
    input->records.sector_shift = layout->sector_shift;
    input->records.times.ticks_per_second = layout->ticks_per_second;

    int rc = table->has_header ? sniff_skip_to(sniff, input->text, sniff->skipped + 1)
                               : csv_split(&table->names, layout->names, ',', NULL);
    if (rc == 0)
        rc = choose_columns(layout, &input->columns, &map);
    if (rc == 0 && !is_header(&map, &table->names))
        return fail(-EINVAL, "%s: --columns=%.80s does not fit the %s layout, which is %s",
                    text_name(input->text), input->settings->columns, published->name,
                    layout->names);

    table->has_header = true;
    if (rc == 0)
        rc = table_start(table, input, &map, sniff_next_line(sniff));
    if (strchr(layout->shape, '|'))
        table->min_fields = strcspn(layout->shape, "|");
    return rc;
}

static void add_notes(const void *parser, const char *file, struct notes *notes)
{
    const struct published_parser *published = parser;

    notes_add(notes, file, 0,
              "read in the %s layout (--trace-format or --columns can say otherwise)",
              published->name);
}

#define PUBLISHED_FORMAT(name, ...)                                                                \
    {                                                                                              \
        .traits = {.format = (name)}, .column_choices = COLUMNS_BY_NAME,                           \
        .detail = &(const struct published_layout){__VA_ARGS__}, .find_start = find_start,         \
        .start = start, .next = table_next, .add_notes = add_notes,                                \
    }

const struct trace_format msr_format = PUBLISHED_FORMAT(
    "msr", .names = "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime",
    .columns = "time=Timestamp,host=Hostname,key=DiskNumber,offset=Offset,size=Size,op=Type",
    .operations = "get=Read,set=Write", .ticks_per_second = 10000000, .shape = "nwnonnn");

const struct trace_format alibaba_format =
    PUBLISHED_FORMAT("alibaba", .names = "device_id,opcode,offset,length,timestamp",
                     .columns = "time=timestamp,key=device_id,offset=offset,size=length,op=opcode",
                     .operations = "get=R,set=W", .ticks_per_second = 1000000, .shape = "nonnn");

const struct trace_format tencent_format = PUBLISHED_FORMAT(
    "tencent", .names = "Timestamp,Offset,Size,IOType,VolumeID",
    .columns = "time=Timestamp,key=VolumeID,offset=Offset,size=Size,op=IOType",
    .operations = "get=0,set=1", .ticks_per_second = 1, .sector_shift = 9, .shape = "tnnon");

/* The row of a copy does not say what it was copied to or from. */
const struct trace_format ibm_format = PUBLISHED_FORMAT(
    "ibm", .names = "timestamp,request_type,object_id,size,range_start,range_end",
    .columns = "time=timestamp,key=object_id,size=size,op=request_type",
    .operations = "get=REST.GET.OBJECT,set=REST.PUT.OBJECT,delete=REST.DELETE.OBJECT,skip=REST.*",
    .ticks_per_second = 1000, .shape = "now|nww");

/* An objectSize of -1 is unknown. */
const struct trace_format meta_cdn_format = PUBLISHED_FORMAT(
    "meta-cdn",
    .names = "timestamp,cacheKey,OpType,objectSize,responseSize,responseHeaderSize,rangeStart,"
             "rangeEnd,TTL,SamplingRate,cache_hit,item_value,RequestHandler,cdn_content_type_id,"
             "vip_type",
    .columns =
        "time=timestamp,key=cacheKey,op=OpType,full_size=objectSize,size=responseSize,ttl=TTL",
    .operations = "get=1", .ticks_per_second = 1000, .shape = "nwowwwwwwwwwwww");

const struct trace_format meta_block_format = PUBLISHED_FORMAT(
    "meta-block",
    .names = "op_time,block_id,block_id_size,io_size,io_offset,user_name,user_namespace,op_name,"
             "op_count,host_name,rs_shard_id",
    .columns = "time=op_time,host=rs_shard_id,key=block_id,offset=io_offset,size=io_size,"
               "op=op_name,count=op_count",
    .operations = "get=get*,set=put*,delete=delete*", .shape = "nwnnnwwonww");

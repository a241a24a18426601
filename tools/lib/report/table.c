#include "tools/lib/report/table.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/units.h"
#include "tools/lib/report/terminal.h"

struct cell table_cell(const struct table *table, size_t row, size_t column)
{
    const struct table_column *style = &table->columns[column];
    struct table_value value = table->value_at(table->source, row, column);

    if (value.kind == VALUE_ABSENT)
        return cell_printf("-");
    if (value.kind == VALUE_TEXT)
        return cell_printf("%.*s", style->max_text_bytes ? style->max_text_bytes : -1, value.text);
    if (style->format)
        return style->format(value.real);
    if (value.kind == VALUE_BYTES)
        return cell_printf("%s", format_size(value.whole).text);
    return value.kind == VALUE_COUNT ? cell_printf("%" PRIu64, value.whole)
                                     : cell_printf("%.4f", value.real);
}

static void write_padded(FILE *out, const struct table_column *column, size_t width,
                         const char *text)
{
    int padding = (int)(width - strlen(text));

    fprintf(out, "  %*s", column->is_left_aligned ? 0 : padding, "");
    terminal_write(out, text);
    fprintf(out, "%*s", column->is_left_aligned ? padding : 0, "");
}

void table_write_text(const struct table *table, FILE *out)
{
    const struct table_column *columns = table->columns;
    size_t widths[TABLE_MAX_COLUMNS] = {0};

    for (size_t column = 0; column < table->column_count; column++) {
        if (!columns[column].heading)
            continue;
        widths[column] = strlen(columns[column].heading);
        for (size_t row = 0; row < table->row_count; row++)
            widths[column] = MAX(widths[column], strlen(table_cell(table, row, column).text));
        write_padded(out, &columns[column], widths[column], columns[column].heading);
    }
    fputc('\n', out);

    for (size_t row = 0; row < table->row_count; row++) {
        if (row && table->rows_per_group > 1 && row % table->rows_per_group == 0)
            fputc('\n', out);
        for (size_t column = 0; column < table->column_count; column++) {
            if (columns[column].heading)
                write_padded(out, &columns[column], widths[column],
                             table_cell(table, row, column).text);
        }
        fputc('\n', out);
    }
}

void table_write_json(const struct table *table, struct json *json, const char *name)
{
    json_begin_array(json, name);
    for (size_t row = 0; row < table->row_count; row++) {
        json_begin_object(json, NULL);
        for (size_t column = 0; column < table->column_count; column++) {
            struct table_value value = table->value_at(table->source, row, column);
            const char *key = table->columns[column].key;

            if (value.kind == VALUE_TEXT)
                json_string(json, key, value.text);
            else if (value.kind == VALUE_REAL)
                json_number(json, key, value.real);
            else if (value.kind != VALUE_ABSENT)
                json_count(json, key, value.whole);
        }
        json_end_object(json);
    }
    json_end_array(json);
}

/* Quotes the text if RFC 4180 requires it. Control characters, line ends among them, become '?'. */
static void write_csv_text(const char *text, FILE *out)
{
    const char *quote = strpbrk(text, ",\"") ? "\"" : "";
    struct cell copy = cell_printf("%s", text);

    fputs(quote, out);
    for (char *rest = copy.text; rest;) {
        terminal_write(out, strsep(&rest, "\""));
        fputs(rest ? "\"\"" : quote, out);
    }
}

void table_write_csv(const struct table *table, FILE *out)
{
    size_t count = table->column_count;

    for (size_t column = 0; column < count; column++)
        fprintf(out, "%s%c", table->columns[column].key, column + 1 < count ? ',' : '\n');

    for (size_t row = 0; row < table->row_count; row++) {
        for (size_t column = 0; column < count; column++) {
            struct table_value value = table->value_at(table->source, row, column);

            if (value.kind == VALUE_TEXT)
                write_csv_text(value.text, out);
            else if (value.kind == VALUE_REAL)
                fprintf(out, "%.9g", value.real);
            else if (value.kind != VALUE_ABSENT)
                fprintf(out, "%" PRIu64, value.whole);
            fputc(column + 1 < count ? ',' : '\n', out);
        }
    }
}

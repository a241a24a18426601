#include "tools/lib/report/html.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "tools/lib/report/file.h"
#include "tools/lib/report/markup.h"

struct html_page {
    FILE *out; /* writes to `text` */
    char *text;
    size_t size;
    bool among_plots;
    char path[];
};

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" "
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n";

static const char style[] =
    ":root { --ink: #1c2128; --faint: #59636e; --rule: #d8dee4; --paper: #fff; }\n"
    "@media (prefers-color-scheme: dark) {\n"
    "  :root { --ink: #e6edf3; --faint: #9ba7b4; --rule: #343c46; --paper: #11151b; }\n"
    "}\n"
    "body { max-width: 72rem; margin: 2rem auto; padding: 0 1rem; color: var(--ink);\n"
    "  background: var(--paper); font: 15px/1.5 system-ui, sans-serif; }\n"
    "h1, h2, p, figcaption, li { overflow-wrap: anywhere; }\n"
    "h1 { font-size: 1.6rem; }\n"
    "h2 { font-size: 1.2rem; margin-top: 2.2rem; }\n"
    "p { max-width: 50rem; }\n"
    "pre, .table { overflow-x: auto; margin: 1rem 0; }\n"
    "pre { padding: .7rem; border: 1px solid var(--rule); font-size: 13px; }\n"
    "table { border-collapse: collapse; font-variant-numeric: tabular-nums; }\n"
    "th, td { padding: .3rem .7rem; border-bottom: 1px solid var(--rule); text-align: left; }\n"
    "th { vertical-align: bottom; }\n"
    ".number { text-align: right; }\n"
    "td.number { white-space: nowrap; }\n"
    ".plots { display: grid; gap: 1.5rem 2rem; margin: 1rem 0;\n"
    "  grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)); }\n";

int html_open(const char *path, const char *title, struct html_page **page)
{
    int rc = report_file_check(path);
    if (rc < 0)
        return rc;

    size_t path_size = strlen(path) + 1;
    struct html_page *made = calloc(1, sizeof *made + path_size);
    if (made)
        made->out = open_memstream(&made->text, &made->size);
    if (!made || !made->out) {
        free(made);
        return fail_no_memory();
    }
    memcpy(made->path, path, path_size);

    fputs(head, made->out);
    markup_write_element(made->out, "title", title);
    fprintf(made->out, "\n<style>\n%s%s</style>\n</head>\n<body>\n", style, plot_style);
    markup_write_element(made->out, "h1", title);
    *page = made;
    return 0;
}

void html_abandon(struct html_page *page)
{
    if (!page)
        return;
    fclose(page->out);
    free(page->text);
    free(page);
}

/* Opens or closes the grid that a run of plots shares. */
static FILE *begin_part(struct html_page *page, bool is_plot)
{
    if (is_plot != page->among_plots)
        fputs(is_plot ? "\n<div class=\"plots\">" : "\n</div>", page->out);
    page->among_plots = is_plot;
    fputc('\n', page->out);
    return page->out;
}

int html_finish(struct html_page *page)
{
    fputs("</body>\n</html>\n", begin_part(page, false));

    int rc = fflush(page->out) != 0 || ferror(page->out)
                 ? fail_no_memory()
                 : report_file_write(page->path, page->text, page->size);
    html_abandon(page);
    return rc;
}

void html_heading(struct html_page *page, const char *text)
{
    markup_write_element(begin_part(page, false), "h2", text);
}

void html_paragraph(struct html_page *page, const char *text)
{
    markup_write_element(begin_part(page, false), "p", text);
}

void html_preformatted(struct html_page *page, const char *text)
{
    markup_write_element(begin_part(page, false), "pre", text);
}

/* Whether most of a column's cells begin with a digit, and so are best aligned right. */
static bool holds_numbers(const struct table *table, size_t column)
{
    size_t numbers = 0;
    size_t words = 0;

    for (size_t row = 0; row < table->row_count; row++) {
        unsigned char first = (unsigned char)table_cell(table, row, column).text[0];

        numbers += isdigit(first) != 0;
        words += isalpha(first) != 0;
    }
    return numbers > words;
}

void html_table(struct html_page *page, const struct table *table)
{
    FILE *out = begin_part(page, false);
    bool is_number[TABLE_MAX_COLUMNS] = {0};

    for (size_t column = 0; column < table->column_count; column++)
        is_number[column] = holds_numbers(table, column);

    fputs("<div class=\"table\"><table>\n", out);
    for (size_t line = 0; line <= table->row_count; line++) {
        const char *tag = line ? "td" : "th";

        fputs("<tr>", out);
        for (size_t column = 0; column < table->column_count; column++) {
            const char *heading = table->columns[column].heading;
            if (!heading)
                continue;

            struct cell cell =
                line ? table_cell(table, line - 1, column) : cell_printf("%s", heading);
            fprintf(out, "<%s%s>", tag, is_number[column] ? " class=\"number\"" : "");
            markup_write_text(out, cell.text);
            fprintf(out, "</%s>", tag);
        }
        fputs("</tr>\n", out);
    }
    fputs("</table></div>", out);
}

void html_line_plot(struct html_page *page, const struct plot *plot)
{
    plot_write_lines(begin_part(page, true), plot);
}

void html_bar_plot(struct html_page *page, const struct plot *plot)
{
    plot_write_bars(begin_part(page, true), plot);
}

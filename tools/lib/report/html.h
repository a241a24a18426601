/* One self-contained HTML page of text, tables and SVG plots, with no script and nothing to fetch.
 * Every string is written as text, never as markup. The page is built in memory, and its file
 * appears whole or not at all. */
#pragma once

#include <stddef.h>

#include "tools/lib/report/plot.h"
#include "tools/lib/report/table.h"

struct html_page;

/* Fails at once if `path` cannot be written, so call it before a long run. */
int html_open(const char *path, const char *title, struct html_page **page);

/* Writes the file, and frees the page, also when it fails. Reports any failure since the open. */
int html_finish(struct html_page *page);

/* Frees the page and writes nothing. NULL is allowed. */
void html_abandon(struct html_page *page);

void html_heading(struct html_page *page, const char *text);
void html_paragraph(struct html_page *page, const char *text);

/* Keeps spaces and line ends, as for a job file or settings. */
void html_preformatted(struct html_page *page, const char *text);

void html_table(struct html_page *page, const struct table *table);

/* Plots that follow one another stand side by side where there is room. */
void html_line_plot(struct html_page *page, const struct plot *plot);
void html_bar_plot(struct html_page *page, const struct plot *plot);

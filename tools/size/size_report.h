/* The reports of `weir size`: text, JSON and HTML. */
#pragma once

#include "tools/lib/report/html.h"
#include "tools/size/analysis.h"

void size_print_text(const struct size_query *query, const struct size_result *result, FILE *out);
void size_print_json(const struct size_query *query, const struct size_result *result, FILE *out);
void size_fill_page(const struct size_query *query, const struct size_result *result,
                    struct html_page *page);

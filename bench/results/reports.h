/* The three reports of `weir bench`. */
#pragma once

#include <stdio.h>

#include "bench/results/results.h"
#include "tools/lib/report/html.h"

/* Reads like fio's, and ends with the engines side by side. */
void report_text(const struct results *results, FILE *out);

/* fio's document, with "engine" and "cache" added to each job, and a list of "engines". */
void report_json(const struct results *results, FILE *out);

/* Adds tables and plots to the page. */
int report_html(const struct results *results, struct html_page *page);

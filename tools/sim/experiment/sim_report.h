/* The reports of `weir sim`: text, JSON, CSV and HTML. */
#pragma once

#include <stdio.h>

#include "tools/lib/report/html.h"
#include "tools/sim/experiment/experiment.h"

/* One line on the trace, without its name. */
struct cell experiment_summarize(const struct experiment *experiment);

void experiment_print_text(const struct experiment *experiment, FILE *out);
void experiment_print_json(const struct experiment *experiment, FILE *out);
void experiment_print_csv(const struct experiment *experiment, FILE *out);

int experiment_fill_page(const struct experiment *experiment, struct html_page *page);

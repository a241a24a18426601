/* A finished study, for people and for programs. */
#pragma once

#include <stdio.h>

#include "tools/lib/report/html.h"
#include "tools/sim/experiment/experiment.h"

struct study_summary {
    char text[256];
};

/* One line on the trace, without its name. */
struct study_summary study_summarize(const struct study *study);

void study_print_text(const struct study *study, FILE *out);
void study_print_json(const struct study *study, FILE *out);
void study_print_csv(const struct study *study, FILE *out);

int study_fill_page(const struct study *study, struct html_page *page);

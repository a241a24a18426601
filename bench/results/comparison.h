/* The summary table of `weir bench`, which sets the engines side by side for each job. */
#pragma once

#include "bench/results/results.h"
#include "tools/lib/report/table.h"

/* The table reads `results`, which must outlive it. */
struct table comparison_table(const struct results *results);

/* How many rows the first engine has. A later engine has fewer only after an interrupt. */
size_t comparison_job_count(const struct results *results);

struct comparison_explanation {
    char text[768];
};

/* Two or three sentences on how to read the table, to stand below it. */
struct comparison_explanation comparison_explain(const struct results *results);

/* The work of `weir size`: one pass over a trace, and then the curve and the recommendation. */
#pragma once

#include "tools/size/size_query.h"

/* NULL past the last. */
const char *size_method_name(size_t method);

/* Reads the trace once. `result` starts zeroed. It may change the plan's unit and sizes. */
int size_analyze_trace(struct size_query *query, struct trace *trace, struct size_result *result);

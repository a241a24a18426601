/* The flags that say how to read a trace, which a command gets by setting takes_trace_flags. */
#pragma once

#include "cli/command.h"
#include "tools/lib/trace/trace.h"

int trace_flags_read(const struct arguments *arguments, struct trace_settings *settings);

/* Opens the trace whose files are the operands, as the flags say. */
int trace_flags_open(const struct arguments *arguments, struct trace **trace);

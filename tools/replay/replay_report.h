/* Prints a replay's result on standard output. */
#pragma once

#include "tools/replay/replay.h"

void replay_print_text(const char *trace_name, const struct replay_result *result);
void replay_print_json(const char *trace_name, const struct replay_result *result);

/* What the commands that take DEVICE operands share. */
#pragma once

#include "cli/arguments.h"
#include "cli/device_report.h"

/* Makes the operands the `devices` of a setup. */
int devices_from_operands(const struct arguments *arguments, struct cache_setup *setup);

/* Inspects the operands, and has `report` print the result and choose the exit status. */
int devices_inspect(const struct arguments *arguments, enum inspection_depth depth,
                    int (*report)(const struct inspection *inspection,
                                  struct device_report *output));

#include "base/error.h"
#include "cli/arguments.h"

static int run(const struct arguments *arguments)
{
    return fail(-ENOSYS, "sim cannot run %s yet", arguments->operands[0]);
}

const struct command sim_command = {
    .name = "sim",
    .summary = "compare cache policies on a trace",
    .example = "weir sim web.csv.zst",
    .operand = "TRACE",
    .run = run,
};

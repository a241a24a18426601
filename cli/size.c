#include "base/error.h"
#include "cli/arguments.h"

static int run(const struct arguments *arguments)
{
    return fail(-ENOSYS, "size cannot run %s yet", arguments->operands[0]);
}

const struct command size_command = {
    .name = "size",
    .summary = "tell how much DRAM and flash a trace needs",
    .example = "weir size web.csv.zst",
    .operand = "TRACE",
    .run = run,
};

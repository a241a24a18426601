#include "cli/devices.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/error.h"
#include "tools/lib/report/terminal.h"

int devices_from_operands(const struct arguments *arguments, struct cache_setup *setup)
{
    size_t size = 1;

    for (size_t i = 0; i < arguments->operand_count; i++)
        size += strlen(arguments->operands[i]) + 1;

    char *list = malloc(size);
    char *end = list;
    if (!list)
        return fail_no_memory();

    *list = '\0';
    for (size_t i = 0; i < arguments->operand_count; i++)
        end = stpcpy(stpcpy(end, i ? "," : ""), arguments->operands[i]);

    int rc = cache_setup_set(setup, "devices", list);
    free(list);
    return rc;
}

static void show_progress(uint64_t done, uint64_t segments)
{
    terminal_status("checked %" PRIu64 " of %" PRIu64 " segments", done, segments);
}

int devices_inspect(const struct arguments *arguments, enum inspection_depth depth,
                    int (*report)(const struct inspection *inspection,
                                  struct device_report *output))
{
    struct cache_setup *setup = NULL;
    struct inspection inspection;

    int rc = cache_setup_new(&setup);
    if (rc == 0)
        rc = devices_from_operands(arguments, setup);
    if (rc == 0)
        rc = inspect(cache_setup_options(setup), depth, (struct inspection_progress){show_progress},
                     &inspection);
    terminal_clear_status();
    if (rc == 0) {
        struct device_report output = device_report_begin(arguments->wants_json);

        rc = report(&inspection, &output);
        device_report_end(&output);
    }

    cache_setup_free(setup);
    return rc;
}

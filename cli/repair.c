#include <inttypes.h>
#include <stdlib.h>

#include "base/error.h"
#include "cli/devices.h"
#include "engine/config/options.h"
#include "tools/lib/report/terminal.h"

static int look(struct cache_setup *setup, struct inspection *before)
{
    return inspect(cache_setup_options(setup), INSPECT_SHAPE, (struct inspection_progress){0},
                   before);
}

/* It is quiet unless it refuses: to a look, a replacement that is yet to join is a missing file. */
static int check_loss(const struct arguments *arguments, struct inspection *before)
{
    cache_setup_show_notices(arguments->cache, false);
    int rc = look(arguments->cache, before);
    cache_setup_show_notices(arguments->cache, true);
    if (rc < 0)
        return rc;

    bool loses_objects = !before->is_warm || before->segments_beyond_parity ||
                         (before->damaged_journal_sectors && before->lost_devices);

    /* What only retired devices held is lost already. */
    if (arguments_value(arguments, "readmit") && before->retired_devices && before->is_complete)
        return 0;
    if (!loses_objects || arguments_value(arguments, "accept-loss"))
        return 0;

    rc = look(arguments->cache, before);
    if (rc == 0 && before->retired_devices && before->is_complete)
        return fail(-EINVAL,
                    "the objects of retired devices cannot be rebuilt: say --readmit to use "
                    "those devices again, empty, or --accept-loss to go on without them");
    return rc < 0 ? rc
                  : fail(-EINVAL,
                         "with %u of the cache's devices missing or failed, a repair would drop "
                         "objects "
                         "for good: name every device that is left, or say --accept-loss",
                         before->lost_devices);
}

static uint64_t stopped_clock(void *stamp)
{
    return ((const struct clock_stamp *)stamp)->wall_ns;
}

/* An open drops what its index cannot hold, and a repair must not. */
static int fit_options(struct cache_setup *setup, struct inspection *before)
{
    uint64_t objects = before->most_objects + 65536;
    char text[24];
    int rc = 0;

    (void)snprintf(text, sizeof text, "%" PRIu64, objects);
    if (!cache_setup_given(setup, "objects"))
        rc = cache_setup_set(setup, "objects", text);

    (void)snprintf(text, sizeof text, "%" PRIu64,
                   256 * MIB + 16 * objects + before->capacity_bytes / 512);
    if (rc == 0 && !cache_setup_given(setup, "memory"))
        rc = cache_setup_set(setup, "memory", text);

    /* TTLs that run on a program's own clock can only stand still meanwhile. */
    if (before->stamp.from_caller)
        weir_options_set_clock(cache_setup_options(setup), stopped_clock, &before->stamp);

    /* Whether to trust a cache after a power cut is for its owner to say. */
    if (rc == 0 && before->is_warm && strcmp(before->state, "cut off") == 0 &&
        !cache_setup_given(setup, "power_loss"))
        return fail(-EINVAL, "the machine stopped while the cache was open: say --power-loss=keep "
                             "or --power-loss=discard");
    return rc;
}

static int report(weir *cache, bool wants_json)
{
    static const char *const names[] = {"objects", "rebuilt_extents", "evicted_objects",
                                        "failed_devices", "degraded_segments"};
    struct device_report output = device_report_begin(wants_json);
    uint64_t value = 0;
    int rc = 0;

    for (size_t i = 0; rc == 0 && i < COUNT_OF(names); i++) {
        rc = weir_stat(cache, names[i], &value);
        device_report_count(&output, names[i], value);
    }
    device_report_end(&output);

    if (rc == 0 && value)
        terminal_note("%" PRIu64
                      " segments still lack a chunk: name a blank device or a new file as well, or "
                      "say --readmit to use a retired device again, "
                      "unless they have lost more chunks than they have parity",
                      value);
    return rc == 0 && value ? EXIT_FAILURE : rc;
}

static void ask_to_readmit(struct cache_setup *setup, const struct inspection *before)
{
    cache_setup_options(setup)->readmit = true;
    if (!before->retired_devices)
        terminal_note("--readmit: none of these devices is both retired and readable");
}

/* A device that is still broken is retired again by the first writes. */
static int check_readmitted(weir *cache, const struct inspection *before)
{
    for (unsigned i = 0; i < before->device_count; i++) {
        char name[32];
        uint64_t state = 0;

        (void)snprintf(name, sizeof name, "device.%u.state", i);
        int rc = weir_stat(cache, name, &state);
        if (rc < 0)
            return rc;
        if (state != WEIR_DEVICE_ACTIVE)
            return fail(-EIO, "%s: still does not work; replace it", before->devices[i].path);
    }
    return 0;
}

static int run(const struct arguments *arguments)
{
    struct inspection before = {0};
    bool readmits = arguments_value(arguments, "readmit") != NULL;
    weir *cache = NULL;

    int rc = devices_from_operands(arguments, arguments->cache);
    if (rc == 0)
        rc = check_loss(arguments, &before);
    if (rc == 0)
        rc = fit_options(arguments->cache, &before);
    if (rc == 0 && readmits)
        ask_to_readmit(arguments->cache, &before);
    if (rc == 0)
        rc = cache_setup_open(arguments->cache, &cache);
    if (rc < 0)
        return rc;

    rc = weir_repair(cache);
    if (rc == 0)
        rc = report(cache, arguments->wants_json);
    if (rc == 0 && readmits)
        rc = check_readmitted(cache, &before);

    int closed = weir_close(cache);
    return closed < 0 ? closed : rc;
}

static const struct flag flags[] = {
    {"accept-loss", NULL, "go ahead although more devices are lost than parity covers"},
    {"readmit", NULL, "use the retired devices among these again, without their old contents"},
    {0},
};

const struct command repair_command = {
    .name = "repair",
    .summary = "rebuild the chunks of lost devices, or take retired devices back",
    .description =
        "Name the devices that are left, and any replacement: a blank device, or a file\n"
        "to create. The cache must not be open. The exit status is 1 if some segments\n"
        "still lack a chunk.",
    .example = "weir repair /dev/nvme1n1 /dev/nvme2n1 /dev/nvme4n1",
    .operand = "DEVICE",
    .takes_many_operands = true,
    .flags = flags,
    .takes_cache_options = true,
    .has_no_default_device = true,
    .run = run,
};

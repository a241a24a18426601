#include "engine/config/options.h"

#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"
#include "eviction/stream_selector.h"
#include "flash/io/device_file.h"
#include "flash/log/log.h"

#define MAX_OBJECTS (UINT64_C(1) << 40)

static char *trim(char *text)
{
    static const char blanks[] = " \t\r\n";
    size_t length = strlen(text += strspn(text, blanks));

    while (length && strchr(blanks, text[length - 1]))
        text[--length] = '\0';
    return text;
}

static int split_paths(char *list, const char **paths, unsigned *count)
{
    for (char *path = NULL; (path = strsep(&list, ","));) {
        if (*count == MAX_DEVICES)
            return fail(-EINVAL, "a cache has at most %d devices", MAX_DEVICES);

        paths[*count] = trim(path);
        if (!*paths[(*count)++])
            return fail(-EINVAL, "name %u is empty", *count);
    }
    return 0;
}

static int set_devices(struct weir_options *options, const char *text)
{
    const char *paths[MAX_DEVICES] = {0};
    unsigned count = 0;
    char *list = strdup(text);
    if (!list)
        return fail_no_memory();

    int rc = *text && !name_equals(text, "none") ? split_paths(list, paths, &count) : 0;
    if (rc < 0) {
        free(list);
        return rc;
    }

    free(options->device_list);
    options->device_list = list;
    options->path_count = count;
    memcpy((void *)options->paths, (const void *)paths, sizeof paths);
    return 0;
}

static int size_between(const char *text, uint64_t lowest, uint64_t highest, uint64_t *result)
{
    uint64_t bytes = 0;

    int rc = parse_size(text, &bytes);
    if (rc == 0 && bytes < lowest)
        return fail(-EINVAL, "too small: the least is %s", format_size(lowest).text);
    if (rc == 0 && bytes > highest)
        return fail(-EINVAL, "too large: the most is %s", format_size(highest).text);
    if (rc == 0)
        *result = bytes;
    return rc;
}

/* Returns the number, or -EINVAL. */
static int number_between(const char *text, unsigned lowest, unsigned highest)
{
    uint64_t number = 0;

    if (parse_count(text, &number) < 0 || number < lowest || number > highest)
        return fail(-EINVAL, "expected a whole number from %u to %u", lowest, highest);
    return (int)number;
}

/* Returns the position of `text` among `words`, which reads as "a, b or c"; or -EINVAL. */
static int choice(const char *text, const char *words)
{
    const char *word = words;

    for (int position = 0; *word; position++) {
        size_t length = strcspn(word, ", ");

        if (strlen(text) == length && strncasecmp(word, text, length) == 0)
            return position;
        word += length;
        word += strncmp(word, " or ", 4) == 0 ? 4 : strspn(word, ", ");
    }
    return fail(-EINVAL, "unknown choice (use %s)", words);
}

static int set_device_size(struct weir_options *options, const char *text)
{
    return size_between(text, MIB, 1024 * (1024 * GIB), &options->device_bytes);
}

static int set_memory(struct weir_options *options, const char *text)
{
    return size_between(text, 512 * KIB, 16 * (1024 * GIB), &options->memory_bytes);
}

static int set_objects(struct weir_options *options, const char *text)
{
    uint64_t objects = 0;

    if (parse_size(text, &objects) < 0 || !objects || objects > MAX_OBJECTS)
        return fail(-EINVAL, "expected a number of objects from 1 to 2^40, such as 4000000");
    options->objects = objects;
    return 0;
}

static int set_dram_fifo(struct weir_options *options, const char *text)
{
    return size_between(text, KIB, 16 * (1024 * GIB), &options->fifo_bytes);
}

static int set_admission(struct weir_options *options, const char *text)
{
    return admission_parse(text, &options->admission);
}

static int set_eviction(struct weir_options *options, const char *text)
{
    return policy_parse(text, &options->eviction);
}

static int set_ttl_buckets(struct weir_options *options, const char *text)
{
    int buckets = number_between(text, 0, MAX_TTL_BUCKETS);
    if (buckets >= 0)
        options->ttl_buckets = (unsigned)buckets;
    return buckets;
}

static int set_partitions(struct weir_options *options, const char *text)
{
    int partitions = name_equals(text, "auto") ? 0 : number_between(text, 1, LOG_MAX_PARTITIONS);
    if (partitions < 0)
        return fail(-EINVAL, "expected auto, or a whole number from 1 to %d", LOG_MAX_PARTITIONS);

    options->partitions = (unsigned)partitions;
    return 0;
}

static int set_parity(struct weir_options *options, const char *text)
{
    int parity = number_between(text, 0, MAX_PARITY);
    if (parity >= 0)
        options->geometry.parity = parity;
    return parity;
}

static int set_stripe(struct weir_options *options, const char *text)
{
    int stripe = number_between(text, 1, MAX_CHUNKS);
    if (stripe >= 0)
        options->geometry.stripe = stripe;
    return stripe;
}

static int set_segment_size(struct weir_options *options, const char *text)
{
    return size_between(text, CHUNK_BYTES, MAX_SEGMENT_BYTES, &options->geometry.segment_bytes);
}

struct number_text {
    char text[32];
    bool had_unit;
};

/* What is too long for any number comes back empty. */
static struct number_text without_unit(const char *text, const char *unit)
{
    size_t length = strlen(text);
    struct number_text number = {.had_unit = length >= strlen(unit) &&
                                             strcasecmp(text + length - strlen(unit), unit) == 0};

    length -= number.had_unit ? strlen(unit) : 0;
    while (length && text[length - 1] == ' ')
        length--;
    if (length < sizeof number.text)
        memcpy(number.text, text, length);
    return number;
}

static int set_rebuild_rate(struct weir_options *options, const char *text)
{
    return parse_size(without_unit(text, "/s").text, &options->rebuild_bytes_per_second);
}

static int set_write_budget(struct weir_options *options, const char *text)
{
    struct number_text drive_writes = without_unit(text, "dwpd");
    struct number_text rate = without_unit(text, "/s");
    struct write_budget plan = {0};
    uint64_t bytes = 0;

    /* A bare number is refused: a 3 that was meant as drive writes would let nothing in. */
    if (drive_writes.had_unit)
        (void)parse_decimal(drive_writes.text, &plan.drive_writes_per_day);
    else if (rate.had_unit && parse_size(rate.text, &bytes) == 0)
        plan.bytes_per_second = (double)bytes;

    if (!bytes && plan.drive_writes_per_day <= 0 && !name_equals(text, "none"))
        return fail(-EINVAL, "expected a rate above 0, such as 20M/s or 3dwpd, or none");
    options->write_budget = plan;
    return 0;
}

static int set_device_timeout(struct weir_options *options, const char *text)
{
    double seconds = 0;

    if (parse_decimal(text, &seconds) < 0 || seconds < 0.01 || seconds > 86400)
        return fail(-EINVAL, "expected seconds, from 0.01 to 86400");
    options->timeout_ns = (uint64_t)(seconds * (double)NS_PER_SECOND);
    return 0;
}

static int set_io(struct weir_options *options, const char *text)
{
    int position = choice(text, "auto, uring or sync");
    if (position >= 0)
        options->io = (enum io_choice)position;
    return position;
}

static int set_discard(struct weir_options *options, const char *text)
{
    int position = choice(text, "auto, on or off");
    if (position >= 0)
        options->discard = (enum discard_choice)position;
    return position;
}

static int set_flag(bool *flag, int position)
{
    if (position >= 0)
        *flag = position == 1;
    return position;
}

static int set_filter(struct weir_options *options, const char *text)
{
    return set_flag(&options->filters_always, choice(text, "full or always"));
}

static int set_minimize(struct weir_options *options, const char *text)
{
    return set_flag(&options->counts_bytes, choice(text, "misses or bytes"));
}

static int set_forecast(struct weir_options *options, const char *text)
{
    return set_flag(&options->has_forecast, choice(text, "off or on"));
}

static int set_power_loss(struct weir_options *options, const char *text)
{
    return set_flag(&options->keep_after_power_cut, choice(text, "discard or keep"));
}

static int set_open(struct weir_options *options, const char *text)
{
    return set_flag(&options->opens_in_background, choice(text, "wait or background"));
}

static int set_format(struct weir_options *options, const char *text)
{
    return set_flag(&options->erase, choice(text, "auto or force"));
}

static const struct option {
    const char *name;
    int (*set)(struct weir_options *options, const char *text); /* negative on failure */
    const char *default_text;
    const char *help;
} table[] = {
    {"devices", set_devices, "none",
     "files or block devices, separated by commas, in any order; none keeps everything in DRAM"},
    {"device_size", set_device_size, "1G, or as the device that it replaces",
     "size of each file; a smaller one grows and keeps its objects, a larger one keeps its size"},
    {"memory", set_memory, "256M", "the whole DRAM budget"},
    {"objects", set_objects, "it grows as needed, up to three quarters of the free memory",
     "fixes how many objects the index holds; may change between opens"},
    {"dram_fifo", set_dram_fifo, "what memory leaves; without devices, a tenth of that",
     "fixes the size of the DRAM tier, both queues together"},
    {"admission", set_admission, "auto",
     "what is written once flash is full: auto, ghost, all or random:P"},
    {"filter", set_filter, "full",
     "when admission decides: while flash is full, or always after the first fill, which saves "
     "writes when objects expire"},
    {"eviction", set_eviction, "auto",
     "what leaves flash: auto, fifo, s3fifo, sieve, merge, lhd, halflife or learned"},
    {"minimize", set_minimize, "misses",
     "what admission and eviction aim at: fewer misses, or fewer bytes missed"},
    {"write_budget", set_write_budget, "none",
     "most flash writes of every kind, as a rate (20M/s) or in drive writes a day (3dwpd)"},
    {"ttl_buckets", set_ttl_buckets, "12",
     "most streams for objects that expire before they would be evicted; 0 keeps one stream"},
    {"partitions", set_partitions, "auto",
     "how many threads can write to the log at once; auto follows cores, memory and capacity"},
    {"forecast", set_forecast, "on",
     "on samples keys, to tell the working set and the hit ratio at other sizes; off does not"},
    {"parity", set_parity, "1 with three or more devices, else 0",
     "devices that may be lost, 0 to 4"},
    {"stripe", set_stripe, "devices less parity, at most 8", "data chunks in a stripe"},
    {"segment_size", set_segment_size, "by capacity",
     "unit of allocation and reclaim, rounded down to a multiple of stripe times 128K"},
    {"rebuild_rate", set_rebuild_rate, "64M/s",
     "how fast lost chunks are rewritten in the background; 0 leaves them to weir_repair"},
    {"device_timeout", set_device_timeout, "30",
     "seconds without an answer after which a device is retired"},
    {"io", set_io, "auto", "auto, uring, or sync for pread and pwrite"},
    {"discard", set_discard, "auto",
     "auto discards freed segments on block devices that allow it; on tries any; off does not"},
    {"power_loss", set_power_loss, "discard",
     "after a power cut: discard starts empty; keep stays warm, and may undo changes made after "
     "the last sync"},
    {"open", set_open, "wait",
     "wait recovers every object first; background, the default of weir serve, serves meanwhile"},
    {"format", set_format, "auto", "auto formats only what is new or blank; force erases anything"},
};

void options_init(struct weir_options *options)
{
    *options = (struct weir_options){
        .memory_bytes = 256 * MIB,
        .eviction = policy_type_at(0),
        .has_forecast = true,
        .ttl_buckets = MAX_TTL_BUCKETS,
        .geometry.parity = -1,
        .rebuild_bytes_per_second = 64 * MIB,
        .timeout_ns = 30 * NS_PER_SECOND,
        .open_device = device_file_open,
    };
}

weir_options *weir_options_new(void)
{
    weir_options *options = malloc(sizeof *options);

    if (options)
        options_init(options);
    else
        error_set("out of memory");
    return options;
}

void weir_options_free(weir_options *options)
{
    if (options)
        free(options->device_list);
    free(options);
}

const char *weir_option_name(size_t index)
{
    return index < COUNT_OF(table) ? table[index].name : NULL;
}

const char *weir_option_help(size_t index)
{
    return index < COUNT_OF(table) ? table[index].help : NULL;
}

const char *weir_option_default(size_t index)
{
    return index < COUNT_OF(table) ? table[index].default_text : NULL;
}

static int apply(weir_options *options, const struct option *option, const char *value)
{
    char *copy = strdup(value);
    if (!copy)
        return fail_no_memory();

    int rc = option->set(options, trim(copy));
    free(copy);
    return rc < 0 ? fail(rc, "%s=%.200s: %s", option->name, value, error_message()) : 0;
}

int weir_options_set(weir_options *options, const char *name, const char *value)
{
    if (!options || !name || !value)
        return fail(-EINVAL, "weir_options_set: an argument is NULL");

    for (size_t i = 0; i < COUNT_OF(table); i++) {
        if (name_equals(name, table[i].name))
            return apply(options, &table[i], value);
    }
    return name_refuse("option", name, weir_option_name);
}

void weir_options_set_log(weir_options *options,
                          void (*log)(void *context, weir_log_level level, const char *message),
                          void *context)
{
    if (options)
        options->log = (struct log_callback){log, context};
}

void weir_options_set_clock(weir_options *options, uint64_t (*now_seconds)(void *context),
                            void *context)
{
    if (options)
        options->clock = (struct clock_source){now_seconds, context};
}

void weir_options_set_write_observer(weir_options *options,
                                     void (*observe)(void *context, size_t device, uint64_t offset,
                                                     uint64_t size),
                                     void *context)
{
    if (options)
        options->observers.writes = (struct write_observer){observe, context};
}

void weir_options_set_device_observer(
    weir_options *options,
    void (*on_write)(void *context, size_t device, uint64_t offset, uint64_t size, unsigned stream),
    void (*on_discard)(void *context, size_t device, uint64_t offset, uint64_t size), void *context)
{
    if (options)
        options->observers.device = (struct device_observer){on_write, on_discard, context};
}

static void deliver_message(const void *context, enum logger_level level, const char *message)
{
    static const weir_log_level levels[] = {[LOGGER_ERROR] = WEIR_LOG_ERROR,
                                            [LOGGER_WARNING] = WEIR_LOG_WARNING,
                                            [LOGGER_INFO] = WEIR_LOG_INFO};
    const struct log_callback *callback = context;

    callback->log(callback->context, levels[level], message);
}

struct logger options_logger(const struct log_callback *callback)
{
    return (struct logger){callback->log ? deliver_message : NULL, callback};
}

void options_note_unused(const struct weir_options *options, const struct volume *volume,
                         const struct logger *logger)
{
    struct weir_options usual;

    options_init(&usual);
    bool wants_rebuild = options->rebuild_bytes_per_second &&
                         options->rebuild_bytes_per_second != usual.rebuild_bytes_per_second;
    const struct {
        const char *name;
        bool is_given;
    } for_devices[] = {
        {"device_size", options->device_bytes > 0},
        {"filter", options->filters_always},
        {"write_budget", options->write_budget.bytes_per_second > 0 ||
                             options->write_budget.drive_writes_per_day > 0},
        {"parity", options->geometry.parity > 0},
        {"stripe", options->geometry.stripe > 0},
        {"rebuild_rate", wants_rebuild},
        {"device_timeout", options->timeout_ns != usual.timeout_ns},
        {"io", options->io != usual.io},
        {"discard", options->discard == DISCARD_ON},
        {"power_loss", options->keep_after_power_cut},
    };

    for (size_t i = 0; !volume && i < COUNT_OF(for_devices); i++) {
        if (for_devices[i].is_given)
            logger_write(
                logger, LOGGER_WARNING,
                "%s is not applied, because the cache is in DRAM alone: set devices, or leave "
                "it out",
                for_devices[i].name);
    }
    if (volume && !volume->geometry.ec.parity && wants_rebuild)
        logger_write(
            logger, LOGGER_WARNING,
            "rebuild_rate is not applied, because the cache has no parity to rebuild from: "
            "leave it out, or erase the cache with format=force and set parity");
}

int options_assembly(const struct weir_options *options, const struct logger *logger,
                     struct assembly_config *config)
{
    int refusal = options->io == IO_CHOICE_SYNC ? 0 : io_probe_uring();

    if (refusal < 0)
        (void)fail_system(refusal, "io_uring cannot be used here");
    if (refusal < 0 && options->io == IO_CHOICE_URING)
        return fail(refusal, "io=uring: %s (use io=auto)", error_message());
    if (refusal < 0)
        logger_write(logger, LOGGER_WARNING, "%s; using pread and pwrite instead", error_message());

    *config = (struct assembly_config){
        .paths = options->paths,
        .path_count = options->path_count,
        .access = DEVICE_WRITE,
        .new_file_bytes = options->device_bytes,
        .geometry = options->geometry,
        .erase = options->erase,
        .readmit = options->readmit,
        .keep_after_power_cut = options->keep_after_power_cut,
        .discard = options->discard,
        .io_method = refusal < 0 || options->io == IO_CHOICE_SYNC ? IO_THREADS : IO_URING,
        .timeout_ns = options->timeout_ns,
        .observers = options->observers,
        .open_device = options->open_device,
        .opener_context = options->opener_context,
        .boot_id = options->boot_id ? options->boot_id : machine_boot_id(),
    };
    return 0;
}

#include "tools/replay/replay_report.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/units.h"
#include "tools/lib/report/json.h"
#include "tools/lib/report/ratio.h"
#include "tools/lib/report/terminal.h"

static struct size_text size_of(const struct replay_result *result, const char *statistic)
{
    return format_size(replay_statistic(result, statistic));
}

static double amplification_over(const struct replay_result *result, const char *statistic)
{
    return ratio(replay_statistic(result, "flash_bytes_written"),
                 replay_statistic(result, statistic));
}

/* The bytes set that admission did not drop. */
static uint64_t kept_bytes(const struct replay_result *result)
{
    uint64_t set_bytes = replay_statistic(result, "set_bytes");

    return set_bytes - MIN(set_bytes, replay_statistic(result, "filtered_bytes"));
}

static double kept_ratio(const struct replay_result *result)
{
    return ratio(kept_bytes(result), replay_statistic(result, "set_bytes"));
}

static double kept_amplification(const struct replay_result *result)
{
    return ratio(replay_statistic(result, "flash_bytes_written"), kept_bytes(result));
}

static void print_requests(const struct replay_result *result)
{
    printf("  requests             %" PRIu64, result->requests);
    if (result->set_rows || result->delete_rows)
        printf(" (beside %" PRIu64 " sets and %" PRIu64 " deletes)", result->set_rows,
               result->delete_rows);
    printf("\n  hits                 %" PRIu64 " (%" PRIu64 " from DRAM, %" PRIu64 " from flash)\n",
           result->requests - result->misses, replay_statistic(result, "dram_hits"),
           replay_statistic(result, "flash_hits"));
    printf("  misses               %" PRIu64 "\n", result->misses);
    printf("  miss ratio           %.4f\n", ratio(result->misses, result->requests));
    printf("  byte miss ratio      %.4f\n", ratio(result->missed_bytes, result->requested_bytes));
}

static void print_writes(const struct replay_result *result)
{
    printf("  set and filled       %s\n", size_of(result, "set_bytes").text);
    printf("  admitted to flash    %s\n", size_of(result, "admitted_bytes").text);
    printf("  written to flash     %s\n", size_of(result, "flash_bytes_written").text);
    printf("  write amplification  %.3f (written / set)\n",
           amplification_over(result, "set_bytes"));
    printf("  log amplification    %.3f (written / admitted)\n",
           amplification_over(result, "admitted_bytes"));
    printf("  kept                 %.1f%% of the bytes set\n", 100 * kept_ratio(result));
    printf("  kept amplification   %.3f (written / kept)\n", kept_amplification(result));
}

static void print_cache(const struct replay_result *result)
{
    printf("  cache                %s, and a DRAM FIFO of %s\n",
           size_of(result, "capacity_bytes").text, size_of(result, "dram_fifo_bytes").text);
    if (replay_statistic(result, "flash_bytes_written"))
        printf("  I/O                  %s, %s\n",
               replay_statistic(result, "io_uring") ? "io_uring" : "pread and pwrite",
               replay_statistic(result, "direct_io") ? "direct" : "buffered");
}

void replay_print_text(const char *trace_name, const struct replay_result *result)
{
    terminal_write(stdout, trace_name);
    printf(": %s %.2f s\n", result->stopped_early ? "interrupted after" : "replayed in",
           result->elapsed_seconds);
    print_cache(result);
    print_requests(result);
    print_writes(result);
}

void replay_print_json(const char *trace_name, const struct replay_result *result)
{
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    json_string(&json, "trace", trace_name);
    json_bool(&json, "interrupted", result->stopped_early);
    json_count(&json, "requests", result->requests);
    json_count(&json, "misses", result->misses);
    json_number(&json, "miss_ratio", ratio(result->misses, result->requests));
    json_number(&json, "byte_miss_ratio", ratio(result->missed_bytes, result->requested_bytes));
    json_count(&json, "set_rows", result->set_rows);
    json_count(&json, "delete_rows", result->delete_rows);
    json_count(&json, "oversized_values", result->oversized_values);
    json_count(&json, "set_bytes", replay_statistic(result, "set_bytes"));
    json_count(&json, "flash_bytes_written", replay_statistic(result, "flash_bytes_written"));
    json_number(&json, "write_amplification", amplification_over(result, "set_bytes"));
    json_number(&json, "log_amplification", amplification_over(result, "admitted_bytes"));
    json_number(&json, "kept_ratio", kept_ratio(result));
    json_number(&json, "kept_write_amplification", kept_amplification(result));
    json_count(&json, "trace_seconds", result->trace_seconds);
    json_number(&json, "elapsed_seconds", result->elapsed_seconds);

    json_begin_object(&json, "statistics");
    for (size_t i = 0; i < result->statistic_count; i++)
        json_count(&json, result->statistics[i].name, result->statistics[i].value);
    json_end_object(&json);
    json_end_object(&json);
}

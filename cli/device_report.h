/* The output of `weir info`, `check` and `repair`: named values, as JSON or as aligned text. */
#pragma once

#include "engine/maintenance/inspect.h"
#include "tools/lib/report/json.h"

struct device_report {
    bool as_json;
    struct json json;
};

/* Names are JSON's; text shows them with spaces, and sizes without their "_bytes". */
struct device_report device_report_begin(bool as_json);
void device_report_end(struct device_report *output);

void device_report_word(struct device_report *output, const char *name, const char *word);
void device_report_count(struct device_report *output, const char *name, uint64_t count);
void device_report_size(struct device_report *output, const char *name, uint64_t bytes);
void device_report_devices(struct device_report *output, const struct inspection *inspection);

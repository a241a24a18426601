#include "cli/device_report.h"

#include <inttypes.h>

#include "base/units.h"
#include "tools/lib/report/terminal.h"

enum { LABEL_COLUMNS = 26 };

struct device_report device_report_begin(bool as_json)
{
    struct device_report output = {as_json, {.out = stdout}};

    if (as_json)
        json_begin_object(&output.json, NULL);
    return output;
}

void device_report_end(struct device_report *output)
{
    if (output->as_json)
        json_end_object(&output->json);
}

static void print_label(const char *name)
{
    const char *unit = strstr(name, "_bytes");
    size_t length = unit ? (size_t)(unit - name) : strlen(name);

    for (size_t i = 0; i < LABEL_COLUMNS; i++)
        putchar(i < length && name[i] != '_' ? name[i] : ' ');
}

void device_report_word(struct device_report *output, const char *name, const char *word)
{
    if (output->as_json) {
        json_string(&output->json, name, word);
    } else {
        print_label(name);
        puts(word);
    }
}

void device_report_count(struct device_report *output, const char *name, uint64_t count)
{
    if (output->as_json) {
        json_count(&output->json, name, count);
    } else {
        print_label(name);
        printf("%" PRIu64 "\n", count);
    }
}

void device_report_size(struct device_report *output, const char *name, uint64_t bytes)
{
    if (output->as_json)
        json_count(&output->json, name, bytes);
    else
        device_report_word(output, name, format_size(bytes).text);
}

static void print_device(struct device_report *output, const struct inspected_device *device)
{
    if (output->as_json) {
        json_begin_object(&output->json, NULL);
        json_string(&output->json, "path", device->path);
        json_string(&output->json, "state", device->state);
        json_count(&output->json, "bytes", device->bytes);
        json_end_object(&output->json);
        return;
    }

    print_label("device");
    terminal_write(stdout, device->path);
    if (device->bytes)
        printf(": %s, %s\n", device->state, format_size(device->bytes).text);
    else
        printf(": %s\n", device->state);
}

void device_report_devices(struct device_report *output, const struct inspection *inspection)
{
    if (output->as_json)
        json_begin_array(&output->json, "devices");
    for (unsigned i = 0; i < inspection->device_count; i++)
        print_device(output, &inspection->devices[i]);
    if (output->as_json)
        json_end_array(&output->json);
    device_report_count(output, "failed_devices", inspection->lost_devices);
}

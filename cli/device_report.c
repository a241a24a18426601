#include "cli/device_report.h"

#include <inttypes.h>

#include "base/units.h"
#include "tools/lib/report/terminal.h"

enum { LABEL_COLUMNS = 26 };

struct figures figures_begin(bool as_json)
{
    struct figures figures = {as_json, {.out = stdout}};

    if (as_json)
        json_begin_object(&figures.json, NULL);
    return figures;
}

void figures_end(struct figures *figures)
{
    if (figures->as_json)
        json_end_object(&figures->json);
}

static void print_label(const char *name)
{
    const char *unit = strstr(name, "_bytes");
    size_t length = unit ? (size_t)(unit - name) : strlen(name);

    for (size_t i = 0; i < LABEL_COLUMNS; i++)
        putchar(i < length && name[i] != '_' ? name[i] : ' ');
}

void figures_word(struct figures *figures, const char *name, const char *word)
{
    if (figures->as_json) {
        json_string(&figures->json, name, word);
    } else {
        print_label(name);
        puts(word);
    }
}

void figures_count(struct figures *figures, const char *name, uint64_t count)
{
    if (figures->as_json) {
        json_count(&figures->json, name, count);
    } else {
        print_label(name);
        printf("%" PRIu64 "\n", count);
    }
}

void figures_size(struct figures *figures, const char *name, uint64_t bytes)
{
    if (figures->as_json)
        json_count(&figures->json, name, bytes);
    else
        figures_word(figures, name, format_size(bytes).text);
}

static void print_device(struct figures *figures, const struct inspected_device *device)
{
    if (figures->as_json) {
        json_begin_object(&figures->json, NULL);
        json_string(&figures->json, "path", device->path);
        json_string(&figures->json, "state", device->state);
        json_count(&figures->json, "bytes", device->bytes);
        json_end_object(&figures->json);
        return;
    }

    print_label("device");
    terminal_write(stdout, device->path);
    if (device->bytes)
        printf(": %s, %s\n", device->state, format_size(device->bytes).text);
    else
        printf(": %s\n", device->state);
}

void figures_devices(struct figures *figures, const struct inspection *inspection)
{
    if (figures->as_json)
        json_begin_array(&figures->json, "devices");
    for (unsigned i = 0; i < inspection->device_count; i++)
        print_device(figures, &inspection->devices[i]);
    if (figures->as_json)
        json_end_array(&figures->json);
    figures_count(figures, "failed_devices", inspection->lost_devices);
}

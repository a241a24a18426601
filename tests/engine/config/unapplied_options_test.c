/* A setting that a cache cannot apply gets a note that says what to do. */
#include <stdio.h>
#include <unistd.h>

#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/test.h"

static char notes[4096];

static void keep_note(void *context, weir_log_level level, const char *message)
{
    size_t length = strlen(notes);

    (void)context;
    (void)level;
    if (strstr(message, "not applied"))
        (void)snprintf(notes + length, sizeof notes - length, "%s\n", message);
}

static const char *notes_of(struct folder *folder, unsigned devices, const char *more)
{
    weir_options *options =
        cache_options("devices=%s memory=4M %s", folder_devices(folder, devices), more);

    notes[0] = '\0';
    weir_options_set_log(options, keep_note, NULL);
    assert_int_equal(weir_close(cache_open(options)), 0);
    return notes;
}

static void a_size_that_a_file_cannot_take_is_noted(void **state)
{
    assert_string_equal(notes_of(*state, 1, "device_size=4M"), "");
    assert_string_equal(notes_of(*state, 1, "device_size=4M"), "");
    assert_string_equal(notes_of(*state, 1, ""), "");
    assert_contains(notes_of(*state, 1, "device_size=3M"), "device_size=3 MiB is not applied");
    assert_contains(notes, "delete the file");
    assert_contains(notes_of(*state, 1, "device_size=2M format=force"), "keeps its size of 4 MiB");

    assert_int_equal(truncate(folder_path(*state, "a"), 4100 << 10), 0);
    assert_contains(notes_of(*state, 1, ""), "make it at least 5 MiB");
    assert_string_equal(notes_of(*state, 1, "device_size=5M"), "");
}

static void a_parity_set_gets_one_note_for_all_files(void **state)
{
    assert_string_equal(notes_of(*state, 3, "device_size=4M rebuild_rate=1M/s"), "");
    assert_contains(notes_of(*state, 3, "device_size=3M"), "weir repair --device-size");
    assert_string_equal(strchr(notes, '\n'), "\n");
}

static void settings_that_need_devices_or_parity_are_noted(void **state)
{
    static const char *const settings[] = {
        "device_size=4M", "write_budget=1M/s", "write_budget=3dwpd", "parity=1",         "stripe=2",
        "io=sync",        "rebuild_rate=1M/s", "power_loss=keep",    "device_timeout=5",
    };

    assert_string_equal(notes_of(*state, 0, "parity=0 segment_size=128k"), "");
    for (size_t i = 0; i < sizeof settings / sizeof *settings; i++) {
        assert_contains(notes_of(*state, 0, settings[i]), "set devices");
        assert_memory_equal(notes, settings[i], strcspn(settings[i], "="));
    }
    assert_contains(notes_of(*state, 1, "device_size=4M rebuild_rate=1M/s"), "has no parity");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(a_size_that_a_file_cannot_take_is_noted),
        folder_test(a_parity_set_gets_one_note_for_all_files),
        folder_test(settings_that_need_devices_or_parity_are_noted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Temporary folders and their files. A folder goes when the program ends, however it ends.
 * Each call ends the program if it cannot do its job. */
#pragma once

#include <stddef.h>

struct folder;

struct folder *folder_new(void);
void folder_free(struct folder *folder);

/* cmocka fixtures that keep a new folder in `*state`. */
int folder_setup(void **state);
int folder_teardown(void **state);

#define folder_test(test) cmocka_unit_test_setup_teardown(test, folder_setup, folder_teardown)

/* Texts returned below belong to the folder, and last as long as it does. */

/* The path of `name` in the folder; "." gives the folder itself. */
const char *folder_path(struct folder *folder, const char *name);

/* The paths of "a", "b" and so on, as the option `devices` takes them; "none" for 0. */
const char *folder_devices(struct folder *folder, unsigned count);

/* These write a file and return its path. */
const char *folder_write(struct folder *folder, const char *name, const void *data, size_t size);
const char *folder_write_text(struct folder *folder, const char *name, const char *text);

/* Returns a file's bytes, with a NUL after them. `size` may be NULL. */
const char *folder_read(struct folder *folder, const char *name, size_t *size);

/* How many files and folders it holds directly. */
size_t folder_count(struct folder *folder);

/* Saved sketches: writing them, and merging those of several machines. */
#pragma once

#include "tools/size/curves/wss_series.h"
#include "tools/size/size_query.h"

/* The file appears whole or not at all. */
int sketch_file_write(const char *path, const struct wss_series *wss_series);

/* Whether the path is a regular file that begins as a sketch does. */
bool sketch_file_is(const char *path);

/* Fills in the working set of `result`, which starts zeroed. `merged_path` may be NULL. */
int sketch_files_merge(const char *const *paths, size_t count, const char *merged_path,
                       struct size_result *result);

/* Files and block devices, with O_DIRECT where the file system allows it. */
#pragma once

#include "flash/io/device.h"

/* A device_opener; `context` is unused. */
int device_file_open(void *context, const char *path, enum device_access access,
                     struct device **device);

bool device_file_is_block(const char *path);

/* Reports whether two paths lead to one existing file or block device. */
bool device_file_same(const char *path, const char *other_path);

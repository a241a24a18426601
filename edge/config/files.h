/* Checks, ahead of time, for the files that the server will create. The message of an error names
 * the file. */
#pragma once

#include "edge/config/settings.h"

/* Checks that the access log and the Unix sockets can be created. */
int files_check(const struct settings *settings);

/* Checks that the folder in which `path` lies exists. */
int files_check_folder_of(const char *path);

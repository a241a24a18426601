/* The last step in building a configuration: the checks that span several settings. */
#pragma once

#include "edge/config/settings.h"

/* Derives the sites, and checks that the settings fit together. `file` is for messages. */
int settings_finish(struct settings *settings, const char *file);

/* A flat report of named figures, as JSON or as aligned text. */
#pragma once

#include "engine/inspect.h"
#include "tools/lib/report/json.h"

struct figures {
    bool as_json;
    struct json json;
};

/* Names are JSON's; text shows them with spaces, and sizes without their "_bytes". */
struct figures figures_begin(bool as_json);
void figures_end(struct figures *figures);

void figures_word(struct figures *figures, const char *name, const char *word);
void figures_count(struct figures *figures, const char *name, uint64_t count);
void figures_size(struct figures *figures, const char *name, uint64_t bytes);
void figures_devices(struct figures *figures, const struct inspection *inspection);

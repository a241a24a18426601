/* A libweir.so that is loaded at run time, so that one program can measure two releases. */
#pragma once

#include "engine/weir.h"

struct library {
    __typeof__(weir_options_new) *options_new;
    __typeof__(weir_options_set) *options_set;
    __typeof__(weir_options_free) *options_free;
    __typeof__(weir_error) *error;
    __typeof__(weir_open) *open;
    __typeof__(weir_close) *close;
    __typeof__(weir_set) *set;
    __typeof__(weir_get) *get;
    __typeof__(weir_item_release) *item_release;
    __typeof__(weir_delete) *delete_key;
    __typeof__(weir_sync) *sync;
    __typeof__(weir_stat) *stat;
};

/* Each of these ends the program if it cannot do its job. */
struct library library_load(const char *path);

/* Opens a cache with the options "name=value name=value", which may be a printf format. */
weir *library_open(const struct library *library, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

uint64_t library_stat(const struct library *library, weir *cache, const char *name);

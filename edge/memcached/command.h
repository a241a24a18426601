/* A command of the memcached protocol, once it is parsed. The classic and the meta commands differ
 * in their words only, so both come to this one form. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    COMMAND_MAX_KEY_BYTES = 250,
    COMMAND_MAX_WORDS = 19,        /* of a meta command */
    COMMAND_MAX_OPAQUE_BYTES = 31, /* without its letter */
};

/* A TTL is a number of seconds, or one of these. */
enum { TTL_FOREVER = 0, TTL_EXPIRED = -1, TTL_UNCHANGED = -2 };

enum verb {
    /* These have a key. */
    VERB_GET,
    VERB_TOUCH,
    VERB_SET,
    VERB_CAS,
    VERB_ADD,
    VERB_REPLACE,
    VERB_APPEND,
    VERB_PREPEND,
    VERB_DELETE,
    VERB_INCREMENT,
    VERB_DECREMENT,

    VERB_SAY, /* the answer is `saying`, and nothing else happens */
    VERB_FLUSH,
    VERB_CATCH_UP, /* no client's: carries out a delayed flush whose time has come */
    VERB_VERSION,
    VERB_STATS,
    VERB_STATS_SETTINGS,
    VERB_STATS_RESET,
    VERB_QUIT,
};

struct command {
    enum verb verb;
    const char *saying; /* the answer whatever the outcome, if not NULL; without its line end */
    bool is_meta;
    bool is_quiet; /* noreply, or the flag q */
    bool wants_value;
    bool wants_cas;   /* as gets does */
    bool is_last_key; /* of a classic get, which END follows */
    bool invalidates; /* the flag I */
    bool has_cas;
    bool key_is_base64;
    bool has_data; /* a block of data_bytes follows the line, also if the command is refused */

    uint32_t data_bytes;
    uint32_t client_flags;
    int32_t ttl;         /* for flush_all, the delay */
    int32_t vivify_ttl;  /* of what a miss creates; TTL_UNCHANGED if it creates nothing */
    int32_t recache_ttl; /* with less than this left, the client is told to fetch anew */
    uint64_t cas;
    uint64_t delta;
    uint64_t initial;

    char flags[COMMAND_MAX_WORDS];             /* their letters in order, as a string */
    char opaque[COMMAND_MAX_OPAQUE_BYTES + 1]; /* not a string */
    uint8_t opaque_size;
    uint8_t key_size;
    char key[COMMAND_MAX_KEY_BYTES]; /* as it was sent; last, so that it need not be cleared */
};

static inline bool command_has_key(const struct command *command)
{
    return command->verb < VERB_SAY;
}

static inline void command_refuse(struct command *command, const char *error)
{
    command->verb = VERB_SAY;
    command->saying = error;

    /* noreply silences even errors, and q does not. */
    command->is_quiet &= !command->is_meta;
}

#define ERROR_UNKNOWN "ERROR"
#define ERROR_FORMAT "CLIENT_ERROR bad command line format"
#define ERROR_TOO_LARGE "SERVER_ERROR object too large for cache"
#define ERROR_NO_MEMORY "SERVER_ERROR out of memory storing object"

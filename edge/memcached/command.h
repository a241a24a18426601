/* A parsed memcached command. Classic, meta and binary commands differ only in syntax, so all parse
 * into this one struct. */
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
    VERB_SET, /* from here to VERB_PREPEND they have data too */
    VERB_CAS,
    VERB_ADD,
    VERB_REPLACE,
    VERB_APPEND,
    VERB_PREPEND,
    VERB_DELETE,
    VERB_INCREMENT,
    VERB_DECREMENT,

    VERB_REPLY, /* only sends `fixed_reply` */
    VERB_FLUSH,
    VERB_DUE_FLUSH, /* internal: carries out a delayed flush_all whose time has come */
    VERB_VERSION,
    VERB_STATS,
    VERB_STATS_SETTINGS,
    VERB_STATS_RESET,
    VERB_STATS_EMPTY, /* monitors ask for groups about slab classes, and there are none */
    VERB_QUIT,
};

struct command {
    enum verb verb;
    const char *fixed_reply; /* if set, sent whatever the outcome; it has no line end */
    bool is_meta;
    bool is_binary;
    uint8_t opcode; /* of a binary command */
    bool is_quiet;  /* noreply, the meta flag q, or a quiet opcode */
    bool wants_key; /* a binary reply includes the key */
    bool wants_value;
    bool wants_cas;   /* the reply includes the CAS value */
    bool is_last_key; /* of a classic get, which END follows */
    bool invalidates; /* the flag I */
    bool has_cas;
    bool key_is_base64;
    bool has_data; /* data_bytes follow the line, even if the command is refused */

    uint32_t data_bytes;
    uint32_t client_flags;
    int32_t ttl;         /* for flush_all, the delay */
    int32_t vivify_ttl;  /* TTL of the item that a miss creates; TTL_UNCHANGED for none */
    int32_t recache_ttl; /* with less TTL than this left, the client is told to refetch */
    uint64_t cas;
    uint64_t delta;
    uint64_t initial;

    char flags[COMMAND_MAX_WORDS];             /* the meta flags' letters, in order, as a string */
    char opaque[COMMAND_MAX_OPAQUE_BYTES + 1]; /* has no NUL */
    uint8_t opaque_size;
    uint8_t key_size;
    char key[COMMAND_MAX_KEY_BYTES]; /* as it was sent; last, so that it need not be cleared */
};

static inline bool command_has_key(const struct command *command)
{
    return command->verb < VERB_REPLY;
}

static inline bool command_is_classic(const struct command *command)
{
    return !command->is_meta && !command->is_binary;
}

static inline void command_refuse(struct command *command, const char *error)
{
    command->verb = VERB_REPLY;
    command->fixed_reply = error;

    /* The classic noreply suppresses errors too, but the other quiet forms do not. */
    command->is_quiet &= command_is_classic(command);
}

/* Fixed replies are written as in the text protocol. binary.c has the status for each. */
#define REPLY_OK "OK"
#define ERROR_UNKNOWN "ERROR"
#define ERROR_NOT_FOUND "NOT_FOUND"
#define ERROR_FORMAT "CLIENT_ERROR bad command line format"
#define ERROR_TOO_LARGE "SERVER_ERROR object too large for cache"
#define ERROR_NO_MEMORY "SERVER_ERROR out of memory storing object"

#include "edge/memcached/parse.h"

#include "base/bytes.h"

#define ERROR_TTL "CLIENT_ERROR invalid exptime argument"

enum { MOST_ARGUMENTS = 6 };

/* What follows the name of a classic command. */
struct arguments {
    struct string_view words[MOST_ARGUMENTS + 1];
    size_t count;
};

/* Each parse function below returns NULL, or the error line for the client. */

static const char *parse_storage(const struct arguments *arguments, struct command *command)
{
    const struct string_view *words = arguments->words;
    uint64_t client_flags = 0;

    command->has_cas = command->verb == VERB_CAS;
    command->has_data = word_to_key(words[0], command) &&
                        word_to_number(words[1], UINT32_MAX, &client_flags) &&
                        word_to_ttl(words[2], &command->ttl) &&
                        word_to_data_bytes(words[3], &command->data_bytes) &&
                        (!command->has_cas || word_to_number(words[4], UINT64_MAX, &command->cas));
    command->client_flags = (uint32_t)client_flags;
    return command->has_data ? NULL : ERROR_FORMAT;
}

static const char *parse_delete(const struct arguments *arguments, struct command *command)
{
    /* Old clients send a time, which must be 0. A lone "noreply" is the key. */
    command->is_quiet &= arguments->count > 1;
    bool has_time = arguments->count > 1 && word_is(arguments->words[1], "0");

    if (arguments->count != 1U + has_time + command->is_quiet)
        return ERROR_FORMAT ".  Usage: delete <key> [noreply]";
    return word_to_key(arguments->words[0], command) ? NULL : ERROR_FORMAT;
}

static const char *parse_arithmetic(const struct arguments *arguments, struct command *command)
{
    if (!word_to_key(arguments->words[0], command))
        return ERROR_FORMAT;
    if (!word_to_number(arguments->words[1], UINT64_MAX, &command->delta))
        return "CLIENT_ERROR invalid numeric delta argument";
    return NULL;
}

static const char *parse_touch(const struct arguments *arguments, struct command *command)
{
    if (!word_to_key(arguments->words[0], command))
        return ERROR_FORMAT;
    return word_to_ttl(arguments->words[1], &command->ttl) ? NULL : ERROR_TTL;
}

static const char *parse_flush(const struct arguments *arguments, struct command *command)
{
    if (arguments->count == command->is_quiet)
        return NULL;
    return word_to_ttl(arguments->words[0], &command->ttl) ? NULL : ERROR_TTL;
}

static const char *parse_verbosity(const struct arguments *arguments, struct command *command)
{
    uint64_t level = 0;

    command->fixed_reply = "OK";
    return word_to_number(arguments->words[0], UINT32_MAX, &level) ? NULL : ERROR_FORMAT;
}

static const struct {
    const char *name;
    enum verb verb;
    size_t least_arguments;
    size_t most_arguments;
    const char *(*parse)(const struct arguments *arguments, struct command *command);
} classics[] = {
    {"set", VERB_SET, 4, 5, parse_storage},
    {"delete", VERB_DELETE, 1, 3, parse_delete},
    {"add", VERB_ADD, 4, 5, parse_storage},
    {"cas", VERB_CAS, 5, 6, parse_storage},
    {"incr", VERB_INCREMENT, 2, 3, parse_arithmetic},
    {"decr", VERB_DECREMENT, 2, 3, parse_arithmetic},
    {"touch", VERB_TOUCH, 2, 3, parse_touch},
    {"replace", VERB_REPLACE, 4, 5, parse_storage},
    {"append", VERB_APPEND, 4, 5, parse_storage},
    {"prepend", VERB_PREPEND, 4, 5, parse_storage},
    {"flush_all", VERB_FLUSH, 0, 2, parse_flush},
    {"verbosity", VERB_REPLY, 1, 2, parse_verbosity},
};

/* This and the next two functions return false if they do not know the command's name. */
static bool parse_classic(struct string_view name, struct string_view rest, struct command *command)
{
    struct arguments arguments;
    size_t i = 0;

    while (i < COUNT_OF(classics) && !word_is(name, classics[i].name))
        i++;
    if (i == COUNT_OF(classics))
        return false;

    arguments.count = tokenize(&rest, arguments.words, COUNT_OF(arguments.words));
    if (arguments.count < classics[i].least_arguments ||
        arguments.count > classics[i].most_arguments) {
        command_refuse(command, ERROR_UNKNOWN);
        return true;
    }

    command->verb = classics[i].verb;
    command->is_quiet = arguments.count && word_is(arguments.words[arguments.count - 1], "noreply");
    const char *error = classics[i].parse(&arguments, command);
    if (error)
        command_refuse(command, error);
    return true;
}

bool parse_stats_group(struct string_view group, struct command *command)
{
    if (!group.size)
        command->verb = VERB_STATS;
    else if (word_is(group, "settings"))
        command->verb = VERB_STATS_SETTINGS;
    else if (word_is(group, "reset"))
        command->verb = VERB_STATS_RESET;
    else if (word_is(group, "items") || word_is(group, "slabs") || word_is(group, "sizes"))
        command->verb = VERB_STATS_EMPTY;
    else
        return false;
    return true;
}

static bool parse_stats(struct string_view name, struct string_view rest, struct command *command)
{
    if (!word_is(name, "stats"))
        return false;

    if (!parse_stats_group(word_take(&rest), command))
        command->fixed_reply = ERROR_UNKNOWN;
    return true;
}

static bool parse_two_letters(struct string_view name, struct string_view rest,
                              struct command *command)
{
    static const char letters[] = {'g', 's', 'd', 'a'};
    static const enum verb verbs[] = {VERB_GET, VERB_SET, VERB_DELETE, VERB_INCREMENT};

    if (name.size != 2 || name.at[0] != 'm')
        return false;

    const char *letter = memchr(letters, name.at[1], sizeof letters);
    if (letter) {
        command->verb = verbs[letter - letters];
        parse_meta(rest, command);
    } else {
        command->fixed_reply = name.at[1] == 'n' ? "MN" : ERROR_UNKNOWN;
    }
    return true;
}

static bool keys_fit(struct string_view keys)
{
    while (keys.size > COMMAND_MAX_KEY_BYTES) {
        const char *space = memrchr(keys.at, ' ', COMMAND_MAX_KEY_BYTES + 1);
        if (!space)
            return false;
        keys = (struct string_view){space + 1, keys.size - (size_t)(space + 1 - keys.at)};
    }
    return true;
}

void parse_next_key(struct string_view *keys, const struct command *previous,
                    struct command *command)
{
    if (command != previous)
        memcpy(command, previous, offsetof(struct command, key));
    (void)word_to_key(word_take(keys), command);
    command->is_last_key = !keys->size;
}

/* Returns the keys after the first. */
static struct string_view parse_retrieval(struct string_view name, struct string_view rest,
                                          struct command *command)
{
    bool touches = name.at[1] == 'a';

    if (!rest.size)
        command->fixed_reply = ERROR_UNKNOWN;
    else if (touches && !word_to_ttl(word_take(&rest), &command->ttl))
        command->fixed_reply = ERROR_TTL;
    else if (!rest.size)
        command->fixed_reply = "END";
    else if (!keys_fit(rest))
        command->fixed_reply = ERROR_FORMAT;
    if (command->fixed_reply)
        return (struct string_view){0};

    command->verb = VERB_GET;
    command->wants_value = true;
    command->wants_cas = name.size == 4;
    parse_next_key(&rest, command, command);
    return rest;
}

/* A web page can make a browser send an HTTP request to this port, with commands in its body. Such
 * a connection is closed. */
static bool is_http(struct string_view rest)
{
    struct string_view last = {0};

    while (rest.size)
        last = word_take(&rest);
    return last.size >= 5 && memcmp(last.at, "HTTP/", 5) == 0;
}

struct string_view parse_line(struct string_view line, struct command *command)
{
    struct string_view name = word_take(&line);

    memset(command, 0, offsetof(struct command, key));
    command->verb = VERB_REPLY;
    command->ttl = command->vivify_ttl = TTL_UNCHANGED;

    if (word_is(name, "get") || word_is(name, "gets") || word_is(name, "gat") ||
        word_is(name, "gats"))
        return parse_retrieval(name, line, command);

    if (parse_two_letters(name, line, command) || parse_classic(name, line, command) ||
        parse_stats(name, line, command))
        return (struct string_view){0};

    if (word_is(name, "version"))
        command->verb = VERB_VERSION;
    else if (word_is(name, "quit") || is_http(line))
        command->verb = VERB_QUIT;
    else
        command->fixed_reply = ERROR_UNKNOWN;
    return (struct string_view){0};
}

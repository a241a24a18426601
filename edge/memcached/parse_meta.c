/* Parses the meta commands. Each accepts every flag, and ignores those that do not apply to it. */
#include "base/bytes.h"
#include "edge/memcached/parse.h"

#define ERROR_TOKEN "CLIENT_ERROR bad token in command line format"

/* Flags that can be checked only after all others have been read. */
struct late_flags {
    struct string_view opaque;
    char mode;
};

/* Each function below that returns text returns NULL, or the error line for the client. */

static const char *parse_number_flag(char letter, struct string_view token, struct command *command)
{
    uint64_t client_flags = 0;

    switch (letter) {
    case 'T':
        return word_to_ttl(token, &command->ttl) ? NULL : ERROR_TOKEN;
    case 'N':
        return word_to_ttl(token, &command->vivify_ttl) ? NULL : ERROR_TOKEN;
    case 'R':
        return word_to_ttl(token, &command->recache_ttl) ? NULL : ERROR_TOKEN;
    case 'C':
        command->has_cas = true;
        return word_to_number(token, UINT64_MAX, &command->cas) ? NULL : ERROR_TOKEN;
    case 'D':
        return word_to_number(token, UINT64_MAX, &command->delta) ? NULL : ERROR_TOKEN;
    case 'J':
        return word_to_number(token, UINT64_MAX, &command->initial) ? NULL : ERROR_TOKEN;
    case 'F':
        if (!word_to_number(token, UINT32_MAX, &client_flags))
            return ERROR_FORMAT;
        command->client_flags = (uint32_t)client_flags;
        return NULL;
    default:
        return letter && strchr("cfhklstuLP", letter) ? NULL : "CLIENT_ERROR invalid flag";
    }
}

static const char *parse_flag(struct string_view word, struct late_flags *late,
                              struct command *command)
{
    struct string_view token = view_after(word, 1);
    uint8_t key[COMMAND_MAX_KEY_BYTES];

    switch (word.at[0]) {
    case 'b':
        command->key_is_base64 = true;
        return key_decode(command, key) ? NULL : "CLIENT_ERROR error decoding key";
    case 'q':
        command->is_quiet = true;
        return NULL;
    case 'v':
        command->wants_value = true;
        return NULL;
    case 'I':
        command->invalidates = true;
        return NULL;
    case 'O':
        late->opaque = token;
        return NULL;
    case 'M':
        if (token.size != 1)
            return "CLIENT_ERROR incorrect length for M token";
        late->mode = token.at[0];
        return NULL;
    default:
        return parse_number_flag(word.at[0], token, command);
    }
}

static const char *parse_flags(const struct string_view *words, size_t count,
                               struct late_flags *late, struct command *command)
{
    for (size_t i = 0; i < count; i++) {
        const char *error = memchr(command->flags, words[i].at[0], i)
                                ? "CLIENT_ERROR duplicate flag"
                                : parse_flag(words[i], late, command);
        if (error)
            return command->verb == VERB_GET || command->verb == VERB_SET
                       ? error
                       : "CLIENT_ERROR invalid or duplicate flag";
        command->flags[i] = words[i].at[0];
    }
    return NULL;
}

static const char *choose_mode(char mode, struct command *command)
{
    static const struct {
        enum verb plain;
        char mode;
        enum verb verb;
    } modes[] = {
        {VERB_SET, 'S', VERB_SET},
        {VERB_SET, 'E', VERB_ADD},
        {VERB_SET, 'R', VERB_REPLACE},
        {VERB_SET, 'A', VERB_APPEND},
        {VERB_SET, 'P', VERB_PREPEND},
        {VERB_INCREMENT, 'I', VERB_INCREMENT},
        {VERB_INCREMENT, '+', VERB_INCREMENT},
        {VERB_INCREMENT, 'D', VERB_DECREMENT},
        {VERB_INCREMENT, '-', VERB_DECREMENT},
    };

    if (!mode || command->verb == VERB_GET || command->verb == VERB_DELETE)
        return NULL;

    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        if (modes[i].plain == command->verb && modes[i].mode == mode) {
            command->verb = modes[i].verb;
            return NULL;
        }
    }
    return command->verb == VERB_SET ? "CLIENT_ERROR invalid mode for ms M token"
                                     : "CLIENT_ERROR invalid mode for ma M token";
}

static const char *apply_late_flags(const struct late_flags *late, struct command *command)
{
    const char *error = choose_mode(late->mode, command);
    if (error)
        return error;
    if (late->opaque.size > COMMAND_MAX_OPAQUE_BYTES)
        return "CLIENT_ERROR opaque token too long";

    memcpy(command->opaque, late->opaque.at, late->opaque.size);
    command->opaque_size = (uint8_t)late->opaque.size;
    if (command->has_cas && (command->verb == VERB_SET || command->verb == VERB_REPLACE))
        command->verb = VERB_CAS;
    return NULL;
}

static const char *parse_words(struct string_view rest, struct command *command)
{
    struct string_view words[COMMAND_MAX_WORDS - 1];
    struct late_flags late = {.opaque.at = ""};
    size_t count = tokenize(&rest, words, COUNT_OF(words));
    size_t first_flag = 1;

    if (!count)
        return ERROR_UNKNOWN;
    if (!word_to_key(words[0], command))
        return ERROR_FORMAT;
    if (rest.size)
        return command->verb == VERB_GET ? "CLIENT_ERROR options flags are too long"
                                         : "CLIENT_ERROR options flags too long";

    if (command->verb == VERB_SET) {
        if (count < 2 || !word_to_data_bytes(words[first_flag++], &command->data_bytes))
            return ERROR_FORMAT;
        command->has_data = true;
        command->ttl = TTL_FOREVER;
    }

    const char *error = parse_flags(words + first_flag, count - first_flag, &late, command);
    return error ? error : apply_late_flags(&late, command);
}

void parse_meta(struct string_view rest, struct command *command)
{
    command->is_meta = true;
    command->delta = 1;

    const char *error = parse_words(rest, command);
    if (error)
        command_refuse(command, error);
}

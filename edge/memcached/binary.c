#include "edge/memcached/binary.h"

#include "edge/memcached/parse.h"

enum { REPLY_MAGIC = 0x81, OPAQUE_AT = 12, OPAQUE_BYTES = 4, FLAGS_BYTES = 4, NUMBER_BYTES = 8 };

static uint64_t read_big_endian(const char *from, size_t size)
{
    uint64_t number = 0;

    for (size_t i = 0; i < size; i++)
        number = number << 8 | (uint8_t)from[i];
    return number;
}

static char *write_big_endian(char *to, uint64_t number, size_t size)
{
    for (size_t i = size; i > 0; i--, number >>= 8)
        to[i - 1] = (char)number;
    return to + size;
}

/* ---- Requests ---- */

enum trait { KNOWN = 1, QUIET = 2, RETURNS_KEY = 4 };

static const struct operation {
    enum verb verb;
    uint8_t extras_bytes;
    uint8_t traits;
} operations[] = {
    [0x00] = {VERB_GET, 0, KNOWN},
    [0x01] = {VERB_SET, 8, KNOWN},
    [0x02] = {VERB_ADD, 8, KNOWN},
    [0x03] = {VERB_REPLACE, 8, KNOWN},
    [0x04] = {VERB_DELETE, 0, KNOWN},
    [0x05] = {VERB_INCREMENT, 20, KNOWN},
    [0x06] = {VERB_DECREMENT, 20, KNOWN},
    [0x07] = {VERB_QUIT, 0, KNOWN},
    [0x08] = {VERB_FLUSH, 4, KNOWN},
    [0x09] = {VERB_GET, 0, KNOWN | QUIET},
    [0x0a] = {VERB_REPLY, 0, KNOWN}, /* noop */
    [0x0b] = {VERB_VERSION, 0, KNOWN},
    [0x0c] = {VERB_GET, 0, KNOWN | RETURNS_KEY},
    [0x0d] = {VERB_GET, 0, KNOWN | QUIET | RETURNS_KEY},
    [0x0e] = {VERB_APPEND, 0, KNOWN},
    [0x0f] = {VERB_PREPEND, 0, KNOWN},
    [0x10] = {VERB_STATS, 0, KNOWN},
    [0x11] = {VERB_SET, 8, KNOWN | QUIET},
    [0x12] = {VERB_ADD, 8, KNOWN | QUIET},
    [0x13] = {VERB_REPLACE, 8, KNOWN | QUIET},
    [0x14] = {VERB_DELETE, 0, KNOWN | QUIET},
    [0x15] = {VERB_INCREMENT, 20, KNOWN | QUIET},
    [0x16] = {VERB_DECREMENT, 20, KNOWN | QUIET},
    [0x17] = {VERB_QUIT, 0, KNOWN | QUIET},
    [0x18] = {VERB_FLUSH, 4, KNOWN | QUIET},
    [0x19] = {VERB_APPEND, 0, KNOWN | QUIET},
    [0x1a] = {VERB_PREPEND, 0, KNOWN | QUIET},
    [0x1c] = {VERB_TOUCH, 4, KNOWN},
    [0x1d] = {VERB_GET, 4, KNOWN}, /* get and touch, as are the rest */
    [0x1e] = {VERB_GET, 4, KNOWN | QUIET},
    [0x23] = {VERB_GET, 4, KNOWN | RETURNS_KEY},
    [0x24] = {VERB_GET, 4, KNOWN | QUIET | RETURNS_KEY},
};

static bool takes_value(enum verb verb)
{
    return verb >= VERB_SET && verb <= VERB_PREPEND;
}

static bool has_right_parts(const struct command *command, const struct operation *operation,
                            size_t extras_bytes)
{
    bool may_lack_extras = command->verb == VERB_FLUSH;

    if (extras_bytes != operation->extras_bytes && (extras_bytes || !may_lack_extras))
        return false;
    if (command->data_bytes && !takes_value(command->verb))
        return false;
    return command->verb == VERB_STATS || command_has_key(command) == (command->key_size > 0);
}

/* The extras end with an expiry time, and their size tells what comes before it. */
static void read_extras(struct string_view extras, struct command *command)
{
    if (!extras.size)
        return;

    uint32_t exptime = (uint32_t)read_big_endian(extras.at + extras.size - 4, 4);
    if (command->verb == VERB_INCREMENT || command->verb == VERB_DECREMENT) {
        command->delta = read_big_endian(extras.at, NUMBER_BYTES);
        command->initial = read_big_endian(extras.at + NUMBER_BYTES, NUMBER_BYTES);
        command->vivify_ttl = exptime == UINT32_MAX ? TTL_UNCHANGED : ttl_from_exptime(exptime);
        return;
    }

    command->ttl = ttl_from_exptime(exptime);
    if (command->has_data)
        command->client_flags = (uint32_t)read_big_endian(extras.at, FLAGS_BYTES);
}

/* Returns false if the request lacks a part that its opcode needs, or has one too many. */
static bool read_operation(struct string_view extras, struct command *command)
{
    const struct operation *operation = &operations[command->opcode];

    command->verb = operation->verb;
    command->is_quiet = operation->traits & QUIET;
    command->wants_key = operation->traits & RETURNS_KEY;
    command->has_data = takes_value(command->verb);
    if (!has_right_parts(command, operation, extras.size))
        return false;

    read_extras(extras, command);
    if (command->has_cas && command->verb >= VERB_SET && command->verb <= VERB_REPLACE)
        command->verb = VERB_CAS;
    else if (command->verb == VERB_REPLY || command->verb == VERB_QUIT)
        command->fixed_reply = REPLY_OK;
    else if (command->verb == VERB_STATS &&
             !parse_stats_group((struct string_view){command->key, command->key_size}, command))
        command_refuse(command, ERROR_NOT_FOUND);
    return true;
}

static size_t refuse_and_close(struct command *command, const char *error, bool *is_last)
{
    command_refuse(command, error);
    command->has_data = false;
    *is_last = true;
    return BINARY_HEADER_BYTES;
}

size_t binary_parse(struct string_view input, struct command *command, bool *is_last)
{
    if (input.size < BINARY_HEADER_BYTES)
        return 0;

    size_t key_bytes = read_big_endian(input.at + 2, 2);
    size_t body_bytes = read_big_endian(input.at + 8, 4);
    struct string_view extras = {input.at + BINARY_HEADER_BYTES, (uint8_t)input.at[4]};

    memset(command, 0, offsetof(struct command, key));
    command->is_binary = true;
    command->opcode = (uint8_t)input.at[1];
    command->ttl = command->vivify_ttl = TTL_UNCHANGED;
    command->cas = read_big_endian(input.at + 16, NUMBER_BYTES);
    command->has_cas = command->cas != 0;
    memcpy(command->opaque, input.at + OPAQUE_AT, OPAQUE_BYTES);

    if (extras.size + key_bytes > body_bytes)
        return refuse_and_close(command, ERROR_UNKNOWN, is_last);
    if ((uint8_t)input.at[0] != BINARY_REQUEST_MAGIC || key_bytes > COMMAND_MAX_KEY_BYTES)
        return refuse_and_close(command, ERROR_FORMAT, is_last);

    size_t size = BINARY_HEADER_BYTES + extras.size + key_bytes;
    if (input.size < size)
        return 0;

    (void)word_to_key((struct string_view){extras.at + extras.size, key_bytes}, command);
    command->data_bytes = (uint32_t)(body_bytes - extras.size - key_bytes);
    if (command->opcode >= COUNT_OF(operations) || !(operations[command->opcode].traits & KNOWN)) {
        command_refuse(command, ERROR_UNKNOWN);
        command->has_data = true;
    } else if (!read_operation(extras, command)) {
        return refuse_and_close(command, ERROR_FORMAT, is_last);
    }
    *is_last = command->verb == VERB_QUIT;
    return size;
}

/* ---- Replies ---- */

/* Clients show the text, so it is the same as memcached's. */
struct status {
    uint16_t code;
    const char *text;
};

enum { STATUS_INTERNAL_ERROR = 0x84 };

static const struct status success = {0x00, ""};
static const struct status not_found = {0x01, "Not found"};
static const struct status exists = {0x02, "Data exists for key."};

static struct status status_of_fixed_reply(const char *reply)
{
    const struct {
        const char *reply;
        struct status status;
    } known[] = {
        {REPLY_OK, success},
        {ERROR_NOT_FOUND, not_found},
        {ERROR_TOO_LARGE, {0x03, "Too large."}},
        {ERROR_FORMAT, {0x04, "Invalid arguments"}},
        {ERROR_UNKNOWN, {0x81, "Unknown command"}},
        {ERROR_NO_MEMORY, {0x82, "Out of memory"}},
    };

    for (size_t i = 0; i < COUNT_OF(known); i++) {
        if (strcmp(reply, known[i].reply) == 0)
            return known[i].status;
    }
    return (struct status){STATUS_INTERNAL_ERROR, reply};
}

static struct status status_of(const struct command *command, const struct decision *decision)
{
    if (command->fixed_reply)
        return status_of_fixed_reply(command->fixed_reply);

    switch (decision->result) {
    case RESULT_NOT_FOUND:
        return not_found;
    case RESULT_EXISTS:
        return exists;
    case RESULT_NOT_STORED:
        return command->verb == VERB_ADD       ? exists
               : command->verb == VERB_REPLACE ? not_found
                                               : (struct status){0x05, "Not stored."};
    case RESULT_NOT_NUMERIC:
        return (struct status){0x06, "Non-numeric server-side value for incr or decr"};
    default:
        return success;
    }
}

struct header {
    uint16_t status;
    size_t extras_bytes;
    size_t key_bytes;
    size_t value_bytes;
    uint64_t cas;
};

static char *write_header(char *to, const struct command *command, struct header header)
{
    to = write_big_endian(to, REPLY_MAGIC, 1);
    to = write_big_endian(to, command->opcode, 1);
    to = write_big_endian(to, header.key_bytes, 2);
    to = write_big_endian(to, header.extras_bytes, 1);
    to = write_big_endian(to, 0, 1);
    to = write_big_endian(to, header.status, 2);
    to = write_big_endian(to, header.extras_bytes + header.key_bytes + header.value_bytes, 4);
    return write_big_endian(mempcpy(to, command->opaque, OPAQUE_BYTES), header.cas, NUMBER_BYTES);
}

/* A miss for a command that returns the key has the key in place of the status's text. */
static char *write_status(char *to, const struct command *command, struct status status)
{
    struct header header = {.status = status.code};

    if (command->wants_key && status.code == not_found.code)
        header.key_bytes = command->key_size;
    else
        header.value_bytes = strlen(status.text);
    to = mempcpy(write_header(to, command, header), command->key, header.key_bytes);
    return mempcpy(to, status.text, header.value_bytes);
}

static struct reply compose_success(const struct command *command, const struct decision *decision,
                                    char *head)
{
    const struct item *item = &decision->item;
    struct header header = {.cas = command->verb == VERB_DELETE ? 0 : item->cas};
    struct reply reply = {0};
    uint64_t number = 0;
    char *to = NULL;

    if (command->verb == VERB_GET || command->verb == VERB_TOUCH) {
        reply.data = command->verb == VERB_GET ? item->data : reply.data;
        header.extras_bytes = FLAGS_BYTES;
        header.key_bytes = command->wants_key ? command->key_size : 0;
        header.value_bytes = reply.data.size;
        to = write_big_endian(write_header(head, command, header), item->client_flags, FLAGS_BYTES);
        to = mempcpy(to, command->key, header.key_bytes);
    } else if (command->verb == VERB_INCREMENT || command->verb == VERB_DECREMENT) {
        (void)word_to_number(item->data, UINT64_MAX, &number);
        header.value_bytes = NUMBER_BYTES;
        to = write_big_endian(write_header(head, command, header), number, NUMBER_BYTES);
    } else {
        to = write_header(head, command, header);
    }
    reply.line_size = (size_t)(to - head);
    return reply;
}

struct reply binary_compose(const struct command *command, const struct decision *decision,
                            char *head)
{
    struct status status = status_of(command, decision);

    /* A quiet get is silent about a miss, and any other quiet command about its success. */
    if (command->is_quiet && status.code == (command->verb == VERB_GET ? not_found : success).code)
        return (struct reply){0};
    if (command->fixed_reply || status.code != success.code)
        return (struct reply){.line_size = (size_t)(write_status(head, command, status) - head)};
    return compose_success(command, decision, head);
}

void binary_append_reply(struct buffer *replies, const struct command *command,
                         struct string_view key, struct string_view value)
{
    char header[BINARY_HEADER_BYTES];

    (void)write_header(header, command,
                       (struct header){.key_bytes = key.size, .value_bytes = value.size});
    buffer_append(replies, header, sizeof header);
    buffer_append(replies, key.at, key.size);
    buffer_append(replies, value.at, value.size);
}

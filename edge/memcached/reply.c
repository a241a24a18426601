#include "edge/memcached/reply.h"

#define ERROR_NOT_NUMERIC "CLIENT_ERROR cannot increment or decrement non-numeric value"

static char *put(char *to, const char *text)
{
    return mempcpy(to, text, strlen(text));
}

static char *put_number(char *to, const char *before, uint64_t number)
{
    return write_number(put(to, before), number);
}

static bool is_success(const struct decision *decision)
{
    return decision->result == RESULT_DONE || decision->result == RESULT_CREATED;
}

static bool is_arithmetic(const struct command *command)
{
    return command->verb == VERB_INCREMENT || command->verb == VERB_DECREMENT;
}

static struct reply end_line(const char *line, char *to)
{
    return (struct reply){.line_size = (size_t)(put(to, "\r\n") - line)};
}

/* ---- Classic commands ---- */

static struct reply compose_value(const struct command *command, const struct decision *decision,
                                  char *line)
{
    static const char ending[] = "\r\nEND\r\n";
    const struct item *item = &decision->item;
    size_t end_bytes = command->is_last_key ? strlen("END\r\n") : 0;

    if (!is_success(decision))
        return (struct reply){.ending = {ending + 2, end_bytes}};

    char *to = mempcpy(put(line, "VALUE "), command->key, command->key_size);
    to = put_number(put_number(to, " ", item->client_flags), " ", item->data.size);
    if (command->wants_cas)
        to = put_number(to, " ", item->cas);
    return (struct reply){end_line(line, to).line_size, item->data, {ending, 2 + end_bytes}};
}

static char *put_classic(char *to, const struct command *command, const struct decision *decision)
{
    static const char *const failures[] = {
        [RESULT_NOT_FOUND] = "NOT_FOUND",
        [RESULT_NOT_STORED] = "NOT_STORED",
        [RESULT_EXISTS] = "EXISTS",
        [RESULT_NOT_NUMERIC] = ERROR_NOT_NUMERIC,
    };

    if (!is_success(decision))
        return put(to, failures[decision->result]);
    if (is_arithmetic(command))
        return mempcpy(to, decision->digits, decision->digit_count);
    if (command->verb == VERB_TOUCH)
        return put(to, "TOUCHED");
    return put(to, command->verb == VERB_DELETE ? "DELETED" : "STORED");
}

/* ---- Meta commands ---- */

/* The flags that this answer returns, if they were asked for. */
static const char *returned_flags(const struct command *command, const struct decision *decision)
{
    if (command->has_data)
        return "Okc";
    if (!is_success(decision) || command->verb == VERB_DELETE)
        return "Ok";
    return command->verb == VERB_GET ? "Okctsfhl" : "Okct";
}

static char *put_flag(char *to, char flag, const struct command *command,
                      const struct decision *decision)
{
    *to++ = ' ';
    *to++ = flag;
    switch (flag) {
    case 'O':
        return mempcpy(to, command->opaque, command->opaque_size);
    case 'k':
        return put(mempcpy(to, command->key, command->key_size),
                   command->key_is_base64 ? " b" : "");
    case 'c':
        return write_number(to, is_success(decision) ? decision->item.cas : 0);
    case 't':
        return decision->shown_ttl == TTL_FOREVER
                   ? put(to, "-1")
                   : write_number(to, (uint64_t)MAX(decision->shown_ttl, 0));
    case 's':
        return write_number(to, decision->item.data.size);
    case 'f':
        return write_number(to, decision->item.client_flags);
    default: /* h and l: no record is kept of an item's past gets */
        return put(to, "0");
    }
}

static char *put_recache_flags(char *to, const struct decision *decision)
{
    if (decision->item.state & ITEM_CLAIMED && !decision->wins)
        to = put(to, " Z");
    if (decision->item.state & ITEM_STALE)
        to = put(to, " X");
    return decision->wins ? put(to, " W") : to;
}

static const char *meta_code(const struct command *command, const struct decision *decision)
{
    if (is_success(decision))
        return "HD";
    if (decision->result == RESULT_NOT_FOUND)
        return command->verb == VERB_GET ? "EN" : "NF";
    return decision->result == RESULT_EXISTS ? "EX" : "NS";
}

static struct reply compose_meta(const struct command *command, const struct decision *decision,
                                 char *line)
{
    bool is_get = command->verb == VERB_GET;
    bool has_value =
        command->wants_value && is_success(decision) && (is_get || is_arithmetic(command));
    struct string_view value = decision->item.data;

    if (decision->result == RESULT_NOT_NUMERIC)
        return end_line(line, put(line, ERROR_NOT_NUMERIC));
    if (command->is_quiet && decision->result == (is_get ? RESULT_NOT_FOUND : RESULT_DONE))
        return (struct reply){0};

    if (has_value && !is_get)
        value.size = decision->digit_count;
    char *to =
        has_value ? put_number(line, "VA ", value.size) : put(line, meta_code(command, decision));

    const char *returned = returned_flags(command, decision);
    for (const char *flag = command->flags; *flag; flag++) {
        if (strchr(returned, *flag))
            to = put_flag(to, *flag, command, decision);
    }

    struct reply reply = end_line(line, is_get ? put_recache_flags(to, decision) : to);
    return has_value ? (struct reply){reply.line_size, value, {"\r\n", 2}} : reply;
}

struct reply reply_compose(const struct command *command, const struct decision *decision,
                           char *line)
{
    if (command->is_quiet && !command->is_meta)
        return (struct reply){0};
    if (command->fixed_reply)
        return end_line(line, put(line, command->fixed_reply));
    if (command->is_meta)
        return compose_meta(command, decision, line);
    if (command->verb == VERB_GET)
        return compose_value(command, decision, line);
    return end_line(line, put_classic(line, command, decision));
}

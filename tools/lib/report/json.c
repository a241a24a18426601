#include "tools/lib/report/json.h"

#include <inttypes.h>
#include <math.h>

#include "tools/lib/text/utf8.h"

static void write_quoted(FILE *out, const char *text)
{
    fputc('"', out);
    while (*text) {
        uint32_t character = 0;
        size_t length = utf8_decode(text, &character);

        if (character == UTF8_INVALID)
            fputs(UTF8_REPLACEMENT, out);
        else if (character == '"' || character == '\\')
            fprintf(out, "\\%c", *text);
        else if (!utf8_is_printable(character))
            fprintf(out, "\\u%04" PRIx32, character);
        else
            fwrite(text, 1, length, out);
        text += length;
    }
    fputc('"', out);
}

static void begin_line(const struct json *json)
{
    fprintf(json->out, "\n%*s", (int)json->depth * 2, "");
}

static void begin_value(struct json *json, const char *name)
{
    if (json->follows_value)
        fputc(',', json->out);
    if (json->depth)
        begin_line(json);
    if (name) {
        write_quoted(json->out, name);
        fputs(": ", json->out);
    }
    json->follows_value = true;
}

static void begin_container(struct json *json, const char *name, char bracket)
{
    begin_value(json, name);
    fputc(bracket, json->out);
    json->depth++;
    json->follows_value = false;
}

static void end_container(struct json *json, char bracket)
{
    json->depth--;
    if (json->follows_value)
        begin_line(json);
    fputc(bracket, json->out);
    if (!json->depth)
        fputc('\n', json->out);
    json->follows_value = true;
}

void json_begin_object(struct json *json, const char *name)
{
    begin_container(json, name, '{');
}

void json_end_object(struct json *json)
{
    end_container(json, '}');
}

void json_begin_array(struct json *json, const char *name)
{
    begin_container(json, name, '[');
}

void json_end_array(struct json *json)
{
    end_container(json, ']');
}

void json_string(struct json *json, const char *name, const char *text)
{
    begin_value(json, name);
    if (text)
        write_quoted(json->out, text);
    else
        fputs("null", json->out);
}

void json_count(struct json *json, const char *name, uint64_t count)
{
    begin_value(json, name);
    fprintf(json->out, "%" PRIu64, count);
}

void json_number(struct json *json, const char *name, double number)
{
    begin_value(json, name);
    if (isfinite(number))
        fprintf(json->out, "%.15g", number);
    else
        fputs("null", json->out);
}

void json_bool(struct json *json, const char *name, bool truth)
{
    begin_value(json, name);
    fputs(truth ? "true" : "false", json->out);
}

/* Writes one indented JSON document. It is valid whatever the texts and numbers are: bytes that
 * are not UTF-8 become U+FFFD, and a number that is not finite becomes null.
 *
 * `name` is the member's name inside an object, and NULL inside an array and for the document
 * itself. Write errors stay in the stream, for whoever flushes it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* Start with `struct json json = {.out = stdout};` */
struct json {
    FILE *out;
    unsigned depth;
    bool follows_value;
};

void json_begin_object(struct json *json, const char *name);
void json_end_object(struct json *json);
void json_begin_array(struct json *json, const char *name);
void json_end_array(struct json *json);

/* NULL text is written as null. */
void json_string(struct json *json, const char *name, const char *text);
void json_count(struct json *json, const char *name, uint64_t count);
void json_number(struct json *json, const char *name, double number);
void json_bool(struct json *json, const char *name, bool truth);

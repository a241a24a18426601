/* Numbers by fio's rules, which are not those of Weir's options: with kb_base=1024, k is 1,024 and
 * ki is 1,000, and with kb_base=1000 the two swap. A number may be hexadecimal, or arithmetic in
 * parentheses. A parser returns 0, or -EINVAL with the cause; its caller adds the file and line. */
#pragma once

#include <stdint.h>

int job_parse_number(const char *text, uint64_t kb_base, uint64_t *number);

/* A time such as "90", "1.5h" or "250ms". With no unit it is seconds, or microseconds in
 * parentheses. */
int job_parse_time(const char *text, uint64_t *nanoseconds);

/* The same for keys such as thinktime, where a time with no unit is microseconds. */
int job_parse_short_time(const char *text, uint64_t *nanoseconds);

/* 0 to 100, with or without a % sign. */
int job_parse_percent(const char *text, double *percent);

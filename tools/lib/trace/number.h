/* Numbers as traces, data frames and spreadsheets write them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct decimal {
    uint64_t whole;
    uint32_t billionths;
};

/* Whether the text is one or more digits and nothing else. */
bool is_whole_number(const char *text);

/* Reads "100", "100.0" or "1e+05". It refuses "1.000", where the zeros may mark thousands. */
bool number_read_whole(const char *text, uint64_t *number);

/* Reads "12", "12.5", "12,5" or "1.25e1". */
bool number_read_decimal(const char *text, struct decimal *number);

/* libCacheSim's binary format: a get in each record, little-endian, with no header.
 *
 *   0      4             12     16                        24
 *   | time | key         | size | the key's next request  |
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/lib/trace/format.h"
#include "tools/lib/trace/key_id.h"

enum { KEY_AT = 4, SIZE_AT = 12, NEXT_AT = 16, RECORD_BYTES = 24, TELLING_RECORDS = 16 };

struct oracle_general {
    struct text_reader *text;
    char key[sizeof "18446744073709551615"];
};

/* The next request is a position, or a mark for "never". No text in any encoding reads as one. */
static bool is_plausible(const uint8_t *record)
{
    uint64_t next = load64(record + NEXT_AT);

    return next < bit(35) || next == INT64_MAX || next >= UINT64_MAX - 1;
}

/* Nothing but zeros is a hole at the start of a log. */
int oracle_general_recognize(struct text_reader *text)
{
    static const uint8_t zeros[RECORD_BYTES];
    bool has_data = false;

    for (size_t at = 0; at < (size_t)TELLING_RECORDS * RECORD_BYTES; at += RECORD_BYTES) {
        const uint8_t *bytes = NULL;

        int held = text_peek_bytes(text, at + RECORD_BYTES, &bytes);
        if (held < 0)
            return held;
        if ((size_t)held < at + RECORD_BYTES)
            break;
        if (!is_plausible(bytes + at))
            return 0;
        has_data |= memcmp(bytes + at, zeros, RECORD_BYTES) != 0;
    }
    return has_data;
}

static int start(struct trace_input *input, struct sniff *sniff, void **parser)
{
    struct oracle_general *oracle = malloc(sizeof *oracle);

    (void)sniff;
    if (!oracle)
        return fail_no_memory();

    oracle->text = input->text;
    *parser = oracle;
    return 0;
}

static int next_row(void *parser, struct trace_row *row)
{
    struct oracle_general *oracle = parser;
    const uint8_t *record = NULL;

    int rc = text_next_records(oracle->text, RECORD_BYTES, 1, &record);
    if (rc <= 0)
        return rc;

    *row = (struct trace_row){.repeats = 1, .line = text_line_number(oracle->text)};
    row->request.key = oracle->key;
    row->request.key_size =
        (size_t)snprintf(oracle->key, sizeof oracle->key, "%" PRIu64, load64(record + KEY_AT));
    row->request.value_bytes = load32(record + SIZE_AT);
    row->request.time_seconds = load32(record);
    row->has_time = true;
    row->lacks_size = !row->request.value_bytes;
    return 1;
}

static uint16_t count_digits(uint64_t number)
{
    static const uint64_t powers[] = {0,
                                      10,
                                      100,
                                      1000,
                                      10000,
                                      100000,
                                      1000000,
                                      10000000,
                                      100000000,
                                      1000000000,
                                      10000000000,
                                      100000000000,
                                      1000000000000,
                                      10000000000000,
                                      100000000000000,
                                      1000000000000000,
                                      10000000000000000,
                                      100000000000000000,
                                      1000000000000000000,
                                      10000000000000000000U};

    /* 1233 / 4096 is log10(2). */
    unsigned about = (log2_floor(number) + 1) * 1233 >> 12;
    return (uint16_t)(about + (number >= powers[about]));
}

static int read_events(void *parser, struct trace_event *events, size_t capacity)
{
    struct oracle_general *oracle = parser;
    const uint8_t *record = NULL;

    int count = text_next_records(oracle->text, RECORD_BYTES, capacity, &record);
    for (int i = 0; i < count; i++, record += RECORD_BYTES) {
        uint64_t key = load64(record + KEY_AT);

        if (!load32(record + SIZE_AT)) {
            text_unread_records(oracle->text, RECORD_BYTES, (size_t)(count - i));
            return i ? i : -EAGAIN;
        }
        events[i] = (struct trace_event){.key_id = key_id_of_number(key),
                                         .value_bytes = load32(record + SIZE_AT),
                                         .time_seconds = load32(record),
                                         .key_size = count_digits(key),
                                         .operation = TRACE_GET};
    }
    return count;
}

const struct trace_format oracle_general_format = {
    .traits = {.format = "oracleGeneral", .has_times = true, .has_sizes = true},
    .other_names = {"oracle-general"},
    .start = start,
    .next_row = next_row,
    .read = read_events,
};

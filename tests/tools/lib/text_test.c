#include <bzlib.h>
#include <iconv.h>
#include <lzma.h>
#include <stdbool.h>
#include <stdio.h>
#include <zlib.h>
#include <zstd.h>

#include "base/error.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/test.h"
#include "tools/lib/text/reader.h"
#include "tools/lib/text/utf8.h"

enum { ROOM = 4 << 20 };

struct bytes {
    size_t size;
    char data[ROOM];
};

static void append(struct bytes *bytes, const char *text)
{
    bytes->size = (size_t)(stpcpy(bytes->data + bytes->size, text) - bytes->data);
}

/* Joins the lines with LF; returns the error that ended the reading, or 0. */
static int read_all(struct text_reader *reader, struct bytes *joined)
{
    char *line = NULL;
    size_t length = 0;
    int rc = 0;

    joined->size = 0;
    joined->data[0] = 0;
    for (uint64_t number = 1; (rc = text_next_line(reader, &line, &length)) > 0; number++) {
        assert_int_equal(text_line_number(reader), number);
        assert_int_equal(strlen(line), length);
        append(joined, line);
        append(joined, "\n");
    }
    text_close(reader);
    return rc;
}

/* The joined lines, or the error's message. */
static const char *outcome(const void *data, size_t size)
{
    static struct bytes joined;
    struct text_reader *reader = NULL;

    if (text_open_memory("in", data, size, &reader) < 0 || read_all(reader, &joined) < 0)
        return error_message();
    return joined.data;
}

#define outcome_of(literal) outcome(literal, sizeof(literal) - 1)

static void encode(struct bytes *bytes, const char *encoding)
{
    static struct bytes encoded;
    iconv_t converter = iconv_open(encoding, "UTF-8");
    char *in = bytes->data;
    char *out = encoded.data;
    size_t room = ROOM;

    assert_int_equal(iconv(converter, &in, &bytes->size, &out, &room), 0);
    iconv_close(converter);
    bytes->size = ROOM - room;
    memcpy(bytes->data, encoded.data, bytes->size);
}

/* In two frames, as `cat a.zst b.zst` would give. */
static void pack_with_zstd(struct bytes *bytes)
{
    static char frames[ROOM];
    size_t half = bytes->size / 2;
    size_t size = ZSTD_compress(frames, ROOM, bytes->data, half, 1);

    size += ZSTD_compress(frames + size, ROOM - size, bytes->data + half, bytes->size - half, 1);
    memcpy(bytes->data, frames, size);
    bytes->size = size;
}

static void make_lines(struct random *random, const char *line_end, struct bytes *saved,
                       struct bytes *clean)
{
    static const char *const pieces[] = {"a", "7", ",", " ", "é", "流", "🌊"};

    append(saved, "start");
    append(clean, "start");
    while (clean->size < 200000) {
        bool ends_line = random_below(random, 4) == 0;
        const char *piece = pieces[random_below(random, sizeof pieces / sizeof *pieces)];

        append(saved, ends_line ? line_end : piece);
        append(clean, ends_line ? "\n" : piece);
    }
    append(saved, "end");
    append(clean, "end\n");
}

static void every_way_of_saving_gives_the_same_lines(void **state)
{
    static const char *const line_ends[] = {"\n", "\r\n", "\r"};
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE",
                                            "UTF-32BE"};
    static struct bytes saved;
    static struct bytes clean;
    static struct bytes joined;
    struct random random = {1};

    for (size_t way = 0; way < 30; way++) {
        struct text_reader *reader = NULL;

        saved.size = clean.size = 0;
        if (way % 5 >= 3 || way % 4 < 2)
            append(&saved, "\xef\xbb\xbf");
        make_lines(&random, line_ends[way % 3], &saved, &clean);
        encode(&saved, encodings[way % 5]);
        if (way % 2)
            pack_with_zstd(&saved);

        assert_int_equal(text_open(folder_write(*state, "f", saved.data, saved.size), &reader), 0);
        assert_int_equal(read_all(reader, &joined), 0);
        assert_true(strcmp(joined.data, clean.data) == 0);
    }
}

static void files_shorter_than_a_signature_are_read(void **state)
{
    (void)state;
    assert_string_equal(outcome_of(""), "");
    assert_string_equal(outcome_of("a"), "a\n");
    assert_string_equal(outcome_of("\r\n"), "\n");
    assert_string_equal(outcome_of("\xef\xbb\xbf"), "");
    assert_string_equal(outcome_of("\xff\xfe"), "");
    assert_string_equal(outcome_of("caf\xe9"), "caf\xe9\n");
}

static void line_may_reach_the_limit_but_not_pass_it(void **state)
{
    static char text[TEXT_MAX_LINE_BYTES + 3] = "a\n";

    (void)state;
    memset(text + 2, 'x', TEXT_MAX_LINE_BYTES + 1);
    assert_int_equal(strlen(outcome(text, sizeof text - 1)), sizeof text);
    assert_string_equal(outcome(text, sizeof text), "in:2: the line is longer than 64 KiB");
}

static void what_is_not_text_is_refused_with_its_place(void **state)
{
    (void)state;
    assert_contains(outcome_of("one\ntw\0o\n"), "in:2: a NUL byte");
    assert_contains(outcome_of("\x04\x22\x4d\x18"), "in: is compressed with lz4");
    assert_contains(outcome_of("\xff\xfex\0\n\0\0\xdcx\0"), "in:2: not valid UTF-16LE");
    assert_contains(outcome_of("\xff\xfex\0y"), "in:1: the file ends inside a UTF-16LE character");
}

static void compressed_file_cut_short_is_not_taken_for_whole(void **state)
{
    static struct bytes bytes;

    (void)state;
    append(&bytes, "one\ntwo\nthree\nfour\n");
    pack_with_zstd(&bytes);
    assert_string_equal(outcome(bytes.data, bytes.size), "one\ntwo\nthree\nfour\n");
    assert_contains(outcome(bytes.data, bytes.size - 1), "cut short");
}

static void gzip_members_are_read_as_one_text(void **state)
{
    static struct bytes clean;
    const char *path = folder_path(*state, "f.gz");
    struct random random = {11};
    char line[32];
    size_t size = 0;

    for (int member = 0; member < 3; member++) {
        gzFile file = gzopen(path, "ab1");

        for (int i = 0; i < 20000; i++) {
            snprintf(line, sizeof line, "%zu\n", (size_t)random_below(&random, SIZE_MAX));
            append(&clean, line);
            assert_true(gzputs(file, line) > 0);
        }
        assert_int_equal(gzclose(file), Z_OK);
    }

    static struct bytes bytes;
    struct text_reader *reader = NULL;
    assert_int_equal(text_open(path, &reader), 0);
    assert_int_equal(read_all(reader, &bytes), 0);
    assert_true(strcmp(bytes.data, clean.data) == 0);

    const char *saved = folder_read(*state, "f.gz", &size);
    assert_contains(outcome(saved, size - 1), "cut short");
    memcpy(bytes.data, saved, size);
    bytes.data[size - 6] ^= 1;
    assert_contains(outcome(bytes.data, size), "cannot decompress: incorrect data check");
}

static size_t pack_with_xz(char *text, char *packed, size_t room)
{
    size_t size = 0;

    assert_int_equal(lzma_easy_buffer_encode(0, LZMA_CHECK_CRC64, NULL, (uint8_t *)text,
                                             strlen(text), (uint8_t *)packed, &size, room),
                     LZMA_OK);
    return size;
}

static size_t pack_with_bzip2(char *text, char *packed, size_t room)
{
    unsigned size = (unsigned)room;

    assert_int_equal(BZ2_bzBuffToBuffCompress(packed, &size, text, (unsigned)strlen(text), 1, 0, 0),
                     BZ_OK);
    return size;
}

static void xz_and_bzip2_streams_are_joined_and_their_damage_is_found(void **state)
{
    static size_t (*const packers[])(char *, char *, size_t) = {pack_with_xz, pack_with_bzip2};
    char text[] = "one\ntwo\n";
    char packed[512];

    (void)state;
    for (size_t i = 0; i < 2; i++) {
        size_t size = packers[i](text, packed, sizeof packed / 2);

        memcpy(packed + size, packed, size);
        assert_string_equal(outcome(packed, 2 * size), "one\ntwo\none\ntwo\n");
        assert_contains(outcome(packed, 2 * size - 1), "cut short");
        packed[size / 2] ^= 4;
        assert_contains(outcome(packed, 2 * size), "in:");
    }
}

static void zstd_with_the_longest_window_is_read(void **state)
{
    /* A frame that declares a window of 2 GiB, and has one raw block of four bytes. */
    (void)state;
    assert_string_equal(outcome_of("\x28\xb5\x2f\xfd\x00\xa8\x21\x00\x00one\n"), "one\n");
}

static void missing_file_and_folder_are_named(void **state)
{
    struct text_reader *reader = NULL;

    assert_int_equal(text_open(folder_path(*state, "absent"), &reader), -ENOENT);
    assert_contains(error_message(), "absent: cannot open");
    assert_int_equal(text_open(folder_path(*state, "."), &reader), -EISDIR);
}

static void only_well_formed_utf8_decodes(void **state)
{
    static const char *const malformed[] = {
        "\x80", "\xc0\xaf", "\xe0\x80\xaf", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xe2\x82", "\xff"};
    uint32_t character = 0;

    (void)state;
    assert_int_equal(utf8_decode("🌊", &character), 4);
    assert_int_equal(character, 0x1f30a);
    for (size_t i = 0; i < sizeof malformed / sizeof *malformed; i++) {
        assert_int_equal(utf8_decode(malformed[i], &character), 1);
        assert_int_equal(character, UTF8_INVALID);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        folder_test(every_way_of_saving_gives_the_same_lines),
        cmocka_unit_test(files_shorter_than_a_signature_are_read),
        cmocka_unit_test(line_may_reach_the_limit_but_not_pass_it),
        cmocka_unit_test(what_is_not_text_is_refused_with_its_place),
        cmocka_unit_test(compressed_file_cut_short_is_not_taken_for_whole),
        folder_test(gzip_members_are_read_as_one_text),
        folder_test(missing_file_and_folder_are_named),
        cmocka_unit_test(xz_and_bzip2_streams_are_joined_and_their_damage_is_found),
        cmocka_unit_test(zstd_with_the_longest_window_is_read),
        cmocka_unit_test(only_well_formed_utf8_decodes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "flash/journal/journal_format.h"

#include "tests/support/random.h"
#include "tests/support/test.h"

static void entry_is_read_as_written_and_only_when_whole(void **state)
{
    (void)state;
    struct random random = {1};
    uint8_t body[SEGMENT_BODY_MAX_BYTES];
    uint8_t bytes[SECTOR_PAYLOAD_BYTES];

    for (int round = 0; round < 1000; round++) {
        enum entry_type type = ENTRY_INVALIDATE + (unsigned)random_below(&random, ENTRY_KEY);
        uint64_t argument = random_below(&random, type >= ENTRY_OPEN ? sizeof body + 1 : bit(32));
        struct entry written = {type, (uint32_t)random_below(&random, MAX_EXTENTS + 1),
                                (uint32_t)argument, body};
        struct entry read;

        random_fill(&random, body, sizeof body);
        entry_write(&written, bytes);
        assert_false(entry_read(bytes, entry_size(&written) - 1, &read));
        assert_true(entry_read(bytes, entry_size(&written), &read));
        assert_true(read.type == type && read.slot == written.slot && read.argument == argument);
        assert_int_equal(memcmp(read.body, body, entry_body_bytes(&read)), 0);
    }
}

static void entry_of_no_known_type_is_refused(void **state)
{
    (void)state;
    struct entry entry;

    assert_false(entry_read((uint8_t[8]){0}, 8, &entry));
    assert_false(entry_read((uint8_t[8]){ENTRY_KEY + 1}, 8, &entry));
}

static void sector_is_valid_only_unchanged_and_in_its_own_place(void **state)
{
    (void)state;
    struct random random = {2};
    struct secret secrets[2];
    struct journal_generation parts[2] = {{.nonce = 1}, {.nonce = 3}};
    struct sector_state found;
    uint8_t sector[SECTOR_BYTES];

    random_fill(&random, secrets, sizeof secrets);
    random_fill(&random, sector, sizeof sector);
    sector_add_checksum(sector, secrets, parts, 7,
                        (struct sector_state){SECTOR_PAYLOAD_BYTES, true});
    assert_true(sector_verify(sector, secrets, parts, 7, &found));
    assert_true(found.used == SECTOR_PAYLOAD_BYTES && found.closed);

    assert_false(sector_verify(sector, secrets + 1, parts, 7, &found));
    assert_false(sector_verify(sector, secrets, parts + 1, 7, &found));
    assert_false(sector_verify(sector, secrets, parts, 8, &found));
    for (unsigned at = 0; at < 8 * SECTOR_BYTES; at++) {
        sector[at / 8] ^= (uint8_t)bit(at % 8);
        assert_false(sector_verify(sector, secrets, parts, 7, &found));
        sector[at / 8] ^= (uint8_t)bit(at % 8);
    }
}

enum { MEMBERS = 6, PART_BYTES = 64 << 10 };

static void assert_places_are_apart(const struct journal_generation *part,
                                    const struct volume *volume)
{
    bool is_taken[MEMBERS][PART_BYTES / SECTOR_BYTES] = {0};

    for (uint32_t sector = 0; sector < generation_sectors(part); sector++) {
        uint64_t holders = 0;

        for (unsigned copy = 0; copy < part->copies; copy++) {
            struct sector_address location = generation_locate(part, volume, sector, copy);
            uint64_t within = location.offset - volume->layouts[location.member].journal_offset -
                              (uint64_t)part->index * PART_BYTES;

            assert_true(within < PART_BYTES &&
                        (part->member_mask & ~holders & bit(location.member)));
            assert_false(is_taken[location.member][within / SECTOR_BYTES]);
            is_taken[location.member][within / SECTOR_BYTES] = true;
            holders |= bit(location.member);
        }
    }
}

static void copies_lie_on_distinct_hosts_and_never_overlap(void **state)
{
    (void)state;
    static struct volume volume;

    for (unsigned member = 0; member < MEMBERS; member++)
        volume.layouts[member] =
            (struct layout){.journal_offset = (member + 1) * MIB, .journal_area_bytes = PART_BYTES};

    for (uint64_t member_mask = 1; member_mask < bit(MEMBERS); member_mask++) {
        for (unsigned copies = 1; copies <= MIN(count_bits(member_mask), MAX_PARITY + 1U); copies++)
            assert_places_are_apart(
                &(struct journal_generation){.member_mask = member_mask,
                                             .region_bytes =
                                                 align_down(PART_BYTES / copies, PAGE_BYTES),
                                             .index = (uint8_t)(member_mask % JOURNAL_AREAS),
                                             .copies = (uint8_t)copies},
                &volume);
    }
}

static void segment_is_described_whole_and_only_for_its_geometry(void **state)
{
    (void)state;
    _Atomic uint32_t extents[2][3] = {{11, 12, EXTENT_LOST}};
    struct segment read = {.extents = extents[1]};
    struct segment written = {.sequence = bit(41),
                              .extents = extents[0],
                              .appended = 200000,
                              .expiry = 5,
                              .ec = {2, 1},
                              .state = SEGMENT_SEALED,
                              .stream = 6,
                              .has_unsummarized = true,
                              .records = 7,
                              .smallest_record = 20,
                              .summary = {199000, 1000},
                              .written_summary = {100000, 500},
                              .journal_since = bit(42),
                              .seal_order = bit(43),
                              .seal_time = 8};
    uint8_t body[SEGMENT_BODY_MAX_BYTES];
    struct entry entry = {ENTRY_SEGMENT, 0, segment_body_write(&written, body), body};

    assert_false(segment_body_read(&entry, (struct geometry){{1, 1}, 2 * CHUNK_BYTES}, &read));
    assert_false(segment_body_read(&entry, (struct geometry){{2, 0}, CHUNK_BYTES}, &read));
    assert_false(segment_body_read(&entry, (struct geometry){{2, 1}, CHUNK_BYTES / 2}, &read));
    assert_true(segment_body_read(&entry, (struct geometry){{2, 1}, CHUNK_BYTES}, &read));

    assert_true(read.sequence == bit(41) && read.journal_since == bit(42) &&
                read.seal_order == bit(43) && read.seal_time == 8);
    assert_true(read.appended == 200000 && read.expiry == 5 && read.stream == 6 &&
                read.records == 7 && read.smallest_record == 20);
    assert_true(read.state == SEGMENT_SEALED && read.has_unsummarized && !read.has_fragments);
    assert_true(read.extents[0] == 11 && read.extents[1] == 12 && read.extents[2] == EXTENT_LOST);

    /* A summary that may not have been written is not named. */
    assert_true(read.summary.offset == 100000 && read.summary.size == 500);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(entry_is_read_as_written_and_only_when_whole),
        cmocka_unit_test(entry_of_no_known_type_is_refused),
        cmocka_unit_test(sector_is_valid_only_unchanged_and_in_its_own_place),
        cmocka_unit_test(copies_lie_on_distinct_hosts_and_never_overlap),
        cmocka_unit_test(segment_is_described_whole_and_only_for_its_geometry),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

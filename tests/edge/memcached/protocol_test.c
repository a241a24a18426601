/* The memcached protocol where a real memcached is no guide: limits, time, flash and crashes. */
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "edge/memcached/session.h"
#include "edge/net/memory_quota.h"
#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/server_fixture.h"
#include "tests/support/test.h"

#define assert_answer(fixture, expected, ...)                                                      \
    assert_string_equal(server_fixture_ask((fixture), __VA_ARGS__), (expected))

#define TOO_LARGE "SERVER_ERROR object too large for cache\r\n"

static _Atomic uint64_t seconds = 1000;

static struct server_fixture *server_fixture_on(struct simulated *machine)
{
    weir_options *options = cache_options("devices=a device_size=64M memory=8M dram_fifo=1M");

    weir_options_set_clock(options, test_clock, &seconds);
    return server_fixture_new(cache_open(simulated_attach(machine, options)), POLLER_AUTO);
}

static struct simulated *machine;

static int set_up(void **state)
{
    machine = simulated_new();
    *state = server_fixture_on(machine);
    return 0;
}

static int tear_down(void **state)
{
    server_fixture_free(*state);
    (void)simulated_remove_marker(machine, "a");
    simulated_free(machine);
    return 0;
}

static struct server_fixture *crash(void **state)
{
    struct simulated *restarted = simulated_crash(machine, CRASH_KILL, 0);

    tear_down(state);
    machine = restarted;
    return *state = server_fixture_on(machine);
}

static uint64_t number_after(const char *answer, const char *text)
{
    assert_contains(answer, text);
    return strtoull(strstr(answer, text) + strlen(text), NULL, 10);
}

static void items_expire_on_time_and_only_a_touch_moves_it(void **state)
{
    struct server_fixture *fixture = *state;

    server_fixture_ask(fixture, "set a 0 10 1\r\n1\r\nset b 0 10 1\r\n1\r\nset c 0 10 1\r\n1\r\n");
    seconds += 9;
    assert_answer(fixture, "2\r\nSTORED\r\nHD t1\r\nTOUCHED\r\nVALUE c 0 1\r\n1\r\nEND\r\n",
                  "incr a 1\r\nappend a 0 0 1\r\n0\r\nmg a t\r\ntouch b 5\r\ngat 0 c\r\n");
    seconds += 1;
    assert_answer(fixture, "EN\r\nHD t4\r\nHD t-1\r\n", "mg a t\r\nmg b t\r\nmg c t\r\n");
}

static void times_beyond_thirty_days_are_unix_times(void **state)
{
    struct server_fixture *fixture = *state;

    assert_answer(fixture, "HD t2592000\r\nEN\r\n",
                  "ms a 0 T2592000 q\r\n\r\nmg a t\r\nms a 0 T2592001 q\r\n\r\nmg a t\r\n");
    server_fixture_ask(fixture, "set a 0 %ld 0\r\n\r\nmg a t\r\n", (long)time(NULL) + 1000);
    assert_in_range(number_after(fixture->answer.data, "HD t"), 900, 1000);
    assert_answer(fixture, "STORED\r\nHD\r\n", "set a 0 4294967296 0\r\n\r\nmg a\r\n");
}

static void the_largest_item_is_kept_and_a_byte_more_removes_it(void **state)
{
    struct server_fixture *fixture = *state;
    const int most = 1 << 20;

    assert_answer(fixture, "STORED\r\nNOT_STORED\r\n" TOO_LARGE "TOUCHED\r\nHD s1048576 f7\r\n",
                  "set a 7 0 %d\r\n%*s\r\nappend a 0 0 1\r\nx\r\n"
                  "add a 0 0 %d\r\n%*s\r\ntouch a 99\r\nmg a s f\r\n",
                  most, most, "end", most + 1, most + 1, "");
    assert_contains(server_fixture_ask(fixture, "get a\r\n"), "  end\r\nEND\r\n");
    assert_answer(fixture, TOO_LARGE "END\r\n", "set a 0 0 %d\r\n%*s\r\nget a\r\n", most + 1,
                  most + 1, "\r\nversion\r\n");
    assert_answer(fixture, "CLIENT_ERROR bad command line format\r\nERROR\r\n",
                  "set a 4294967296 0 1\r\nx\r\n");
}

static void a_get_may_name_any_number_of_keys_up_to_the_longest_line(void **state)
{
    struct server_fixture *fixture = *state;
    struct buffer line = {0};

    server_fixture_ask(fixture, "set 0 0 0 1\r\na\r\nset 49999 0 0 1\r\nz\r\n");
    for (int key = 0; key < 50000; key++)
        buffer_printf(&line, " %d", key);
    assert_answer(fixture, "VALUE 0 0 1\r\na\r\nVALUE 49999 0 1\r\nz\r\nEND\r\nMN\r\n",
                  "get%s\r\nmn\r\n", buffer_string(&line));
    buffer_free(&line);

    assert_answer(fixture, "END\r\nCLIENT_ERROR line too long\r\nMN\r\n",
                  "get%*s\r\nget%*s\r\nmn\r\n", SESSION_MAX_LINE_BYTES - 5, "x",
                  SESSION_MAX_LINE_BYTES - 4, "x");
}

static void other_protocols_are_turned_away(void **state)
{
    struct server_fixture *fixture = *state;

    assert_answer(fixture, "END\r\nERROR\r\n", "get a\r\n\x80\x0b\r\n");
    assert_answer(fixture, "", "POST / HTTP/1.1\r\n\r\nset a 0 0 1\r\nx\r\n");
    assert_answer(fixture, "END\r\n", "get a\r\nquit\r\nset a 0 0 1\r\nx\r\n");
    assert_answer(fixture, "", "set a 0 0 5\r\nhal");
    assert_answer(fixture, "END\r\n", "get a\r\n");
}

static void other_keys_of_the_cache_are_out_of_reach(void **state)
{
    struct server_fixture *fixture = *state;
    weir_item *item = NULL;

    assert_int_equal(weir_set(fixture->cache, "h/page", 6, "0123456789abc", 13, 0), 0);
    assert_answer(fixture, "END\r\nNOT_FOUND\r\nSTORED\r\nOK\r\n",
                  "get h/page /page\r\ndelete h/page\r\nset h/page 0 0 1\r\nx\r\nflush_all\r\n");
    assert_int_equal(weir_get(fixture->cache, "h/page", 6, &item), 0);
    assert_memory_equal(weir_item_data(item), "0123456789abc", 13);
    weir_item_release(item);
}

static void no_key_reaches_what_an_earlier_flush_dropped(void **state)
{
    struct server_fixture *fixture = *state;

    /* In base64, the bytes 1 and 'a': with a careless prefix, "a" after 128 more flushes. */
    server_fixture_ask(fixture, "ms AWE= 1 b\r\nx\r\nset a 0 0 1\r\nx\r\n");
    for (int flush = 0; flush < 260; flush++)
        assert_answer(fixture, "OK\r\nEND\r\nEN\r\n", "flush_all\r\nget a\r\nmg AWE= b\r\n");
}

static void a_flush_and_the_cas_values_survive_a_crash(void **state)
{
    struct server_fixture *fixture = *state;

    server_fixture_ask(fixture, "set old 0 0 1\r\nx\r\n");
    assert_int_equal(weir_flush(fixture->cache), 0);

    /* As if the clock were set back before the restart, and the reserved range used up. */
    fixture->service->keyspace.next_cas += UINT64_C(1) << 50;
    uint64_t kept =
        number_after(server_fixture_ask(fixture, "flush_all\r\nms new 1 c\r\ny\r\n"), "HD c");
    assert_int_equal(weir_flush(fixture->cache), 0);
    uint64_t lost = number_after(server_fixture_ask(fixture, "ms lost 1 c\r\ny\r\n"), "HD c");

    fixture = crash(state);
    assert_answer(fixture, "VALUE new 0 1\r\ny\r\nEND\r\n", "get old new lost\r\n");
    assert_int_equal(number_after(server_fixture_ask(fixture, "mg new c\r\n"), "HD c"), kept);
    assert_true(number_after(server_fixture_ask(fixture, "ms lost 1 c\r\ny\r\n"), "HD c") > lost);
}

static void a_delayed_flush_takes_what_was_set_until_then_even_after_a_crash(void **state)
{
    struct server_fixture *fixture = *state;

    assert_answer(fixture, "OK\r\nOK\r\nHD\r\nHD\r\n",
                  "flush_all 9000\r\nflush_all 1000\r\nms a 0\r\n\r\nmg a\r\n");
    assert_int_equal(weir_flush(fixture->cache), 0);
    fixture = crash(state);
    assert_answer(fixture, "HD\r\n", "mg a\r\n");
    assert_in_range(fixture->service->keyspace.flush_time - time(NULL), 900, 1000);

    assert_answer(fixture, "OK\r\n", "flush_all 1\r\n");
    for (time_t asked = time(NULL); time(NULL) <= asked;)
        usleep(10000);
    fixture = crash(state);
    assert_answer(fixture, "EN\r\nHD\r\nHD\r\n", "mg a\r\nms b 0\r\n\r\nmg b\r\n");
    assert_int_equal(weir_flush(fixture->cache), 0);
    assert_answer(crash(state), "EN\r\nHD\r\n", "mg a\r\nmg b\r\n");
}

static void cas_values_do_not_repeat_without_devices_either(void **state)
{
    uint64_t last = 0;
    (void)state;

    for (int run = 0; run < 2; run++) {
        struct server_fixture *fixture =
            server_fixture_new(cache_open(cache_options("memory=8M")), POLLER_EPOLL);
        uint64_t cas = number_after(server_fixture_ask(fixture, "ms a 0 c\r\n\r\n"), "HD c");

        assert_true(cas > last);
        last = cas;
        server_fixture_free(fixture);
    }
}

static void put_on_flash(struct server_fixture *fixture)
{
    for (int key = 0; key < 4; key++)
        server_fixture_ask(fixture, "set %d 0 0 1\r\n%d\r\n", key, key);
    assert_int_equal(weir_flush(fixture->cache), 0);
}

/* Returns the client's socket once the device is holding up so many of its reads. */
static int send_and_stall(struct server_fixture *fixture, const char *input, uint64_t reads)
{
    int fd = server_fixture_connect(fixture);
    uint64_t deadline_ns = monotonic_ns() + 20 * NS_PER_SECOND;

    simulated_set_faults(machine, "a", (struct faults){.stalling = ON_READ});
    assert_int_equal(write(fd, input, strlen(input)), strlen(input));
    while (simulated_traffic(machine, "a").stalled < reads) {
        assert_true(monotonic_ns() < deadline_ns);
        loop_turn(fixture->worker.loop);
    }
    return fd;
}

static void assert_rest(struct server_fixture *fixture, int fd, const char *expected)
{
    simulated_set_faults(machine, "a", (struct faults){0});

    struct buffer rest = converse(fd, &fixture->worker, "", 0, 0);
    assert_string_equal(rest.data, expected);
    buffer_free(&rest);
}

static void flash_is_read_in_parallel_and_holds_up_no_other_client(void **state)
{
    struct server_fixture *fixture = *state;

    put_on_flash(fixture);
    int fd = send_and_stall(fixture, "get 0 1 2\r\nset 0 0 0 1\r\nx\r\nget 3 0\r\n", 4);
    assert_answer(fixture, "STORED\r\n", "set other 0 0 0\r\n\r\n");
    assert_rest(fixture, fd,
                "VALUE 0 0 1\r\n0\r\nVALUE 1 0 1\r\n1\r\nVALUE 2 0 1\r\n2\r\nEND\r\nSTORED\r\n"
                "VALUE 3 0 1\r\n3\r\nVALUE 0 0 1\r\nx\r\nEND\r\n");
}

static void turn_for_a_while(struct server_fixture *fixture)
{
    for (int i = 0; i < 20; i++)
        assert_answer(fixture, "VALUE 3 0 1\r\n3\r\nEND\r\n", "get 3\r\n");
}

static void a_set_that_waits_for_the_device_holds_up_only_its_connection(void **state)
{
    struct server_fixture *fixture = *state;
    struct buffer input = {0};

    put_on_flash(fixture);
    buffer_printf(&input, "set 0 0 0 1000000\r\n%1000000s\r\nmg 0 s\r\nappend 0 0 0 1\r\nx\r\n",
                  "");
    buffer_printf(&input, "mg 0 s\r\nset 0 0 0 1\r\ny\r\nset last 0 0 1\r\nz\r\nget 0\r\n");

    int fd = server_fixture_connect(fixture);
    simulated_set_faults(machine, "a", (struct faults){.stalling = ON_WRITE});
    for (size_t sent = 0; sent < input.size; turn_for_a_while(fixture)) {
        ssize_t size = write(fd, input.data + sent, input.size - sent);
        sent += (size_t)MAX(size, 0);
    }
    while (blocking_worker_is_idle(fixture->worker.blocking_worker))
        turn_for_a_while(fixture);
    turn_for_a_while(fixture);
    assert_answer(fixture, "END\r\n", "get last\r\n");
    assert_false(blocking_worker_is_idle(fixture->worker.blocking_worker));

    assert_rest(fixture, fd,
                "STORED\r\nHD s1000000\r\nSTORED\r\nHD s1000001\r\nSTORED\r\nSTORED\r\n"
                "VALUE 0 0 1\r\ny\r\nEND\r\n");
    buffer_free(&input);
}

static void writes_behind_a_stalled_journal_leave_room_for_gets(void **state)
{
    enum { CLIENTS = 12, SETS = 60 };
    struct server_fixture *fixture = *state;
    int fds[CLIENTS];

    put_on_flash(fixture);
    for (int client = 0; client < CLIENTS; client++)
        fds[client] = server_fixture_connect(fixture);

    simulated_set_faults(machine, "a", (struct faults){.stalling = ON_WRITE});
    for (int client = 0; client < CLIENTS; client++) {
        struct buffer input = {0};

        buffer_printf(&input, "delete 0 noreply\r\n");
        for (int set = 0; set < SETS; set++)
            buffer_printf(&input, "set k%d 0 0 2 noreply\r\n%02d\r\n", client, set);
        buffer_printf(&input, "mg k%d v\r\n", client);
        assert_int_equal(write(fds[client], input.data, input.size), input.size);
        buffer_free(&input);
    }
    turn_for_a_while(fixture);
    assert_int_equal(fixture->service->memcached_workers->queued_writes, CACHE_CLIENT_DEPTH / 2);

    for (int client = 0; client < CLIENTS; client++)
        assert_rest(fixture, fds[client], "VA 2\r\n59\r\n");
}

/* Sets `count` items of 20,000 bytes, and returns how many can then be found. */
static int count_kept(struct server_fixture *fixture, const char *prefix, int count)
{
    int kept = 0;

    for (int key = 0; key < count; key++)
        assert_answer(fixture, "HD\r\n", "ms %s%d 20000\r\n%20000s\r\n", prefix, key, "");

    /* Gets would teach admission that these items are worth keeping. */
    for (int key = 0; key < count; key++) {
        char name[32];
        int size = snprintf(name, sizeof name, "m%c%s%d", (int)fixture->service->keyspace.flushes,
                            prefix, key);

        kept += weir_contains(fixture->cache, name, (size_t)size);
    }
    return kept;
}

static void a_flush_makes_room_whoever_else_uses_the_cache(void **state)
{
    static const unsigned users[] = {USER_MEMCACHED, USER_MEMCACHED | USER_HTTP};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(users); i++) {
        struct simulated *small = simulated_new();
        weir *cache = cache_open(simulated_attach(
            small,
            cache_options("devices=a device_size=24M memory=8M dram_fifo=1M admission=ghost")));

        /* The second record is that of a later run, which serves only memcached. */
        assert_int_equal(cache_users_record(cache, users[i]), 0);
        struct server_fixture *fixture = server_fixture_new(cache, POLLER_AUTO);
        (void)count_kept(fixture, "old", 1200);
        assert_in_range(count_kept(fixture, "full", 300), 0, 200);
        assert_int_equal(weir_set_with(cache, "h/page", 6, "x", 1, 0, WEIR_SET_KEEP), 0);
        assert_int_equal(cache_users_record(cache, USER_MEMCACHED), 0);

        assert_answer(fixture, "OK\r\n", "flush_all\r\n");
        assert_int_equal(count_kept(fixture, "new", 300), 300);
        assert_int_equal(weir_contains(cache, "h/page", 6), users[i] != USER_MEMCACHED);

        /* Admission is back once the flushed bytes have been replaced. */
        (void)count_kept(fixture, "more", 1200);
        assert_in_range(count_kept(fixture, "again", 300), 0, 200);
        server_fixture_free(fixture);
        simulated_free(small);
    }
}

static void an_update_starts_over_when_a_set_comes_between(void **state)
{
    struct server_fixture *fixture = *state;

    put_on_flash(fixture);
    int fd = send_and_stall(fixture, "incr 1 1\r\nget 1\r\n", 1);
    assert_answer(fixture, "STORED\r\n", "set 1 0 0 2\r\n50\r\n");
    assert_rest(fixture, fd, "51\r\nVALUE 1 0 2\r\n51\r\nEND\r\n");
}

static void a_client_may_vanish_with_reads_under_way(void **state)
{
    struct server_fixture *fixture = *state;

    put_on_flash(fixture);
    int fd = send_and_stall(fixture, "get 0 1\r\nincr 2 1\r\nset 3 0 0 9\r\nhalf", 3);
    connections_abort(&fixture->worker.connections);
    while (fixture->worker.connections.count)
        loop_turn(fixture->worker.loop);
    assert_rest(fixture, server_fixture_connect(fixture), "");
    close(fd);
    assert_answer(fixture, "4\r\n", "incr 2 1\r\n");
}

static void a_client_that_does_not_read_holds_little_memory(void **state)
{
    struct server_fixture *fixture = *state;
    struct buffer input = {0};
    enum { VALUE_BYTES = 200000, GETS = 300 };

    server_fixture_ask(fixture, "set a 0 0 %d\r\n%*s\r\n", VALUE_BYTES, VALUE_BYTES, "");
    uint64_t used = memory_quota_used();
    int fd = server_fixture_connect(fixture);
    for (int get = 0; get < GETS; get++)
        buffer_append_text(&input, "mg a v\r\n");
    assert_int_equal(write(fd, input.data, input.size), input.size);
    for (int other = 0; other < 30 || (other < 30000 && memory_quota_used() < used + MIB);
         other++) {
        assert_answer(fixture, "MN\r\n", "mn\r\n");
        usleep(1000);
    }
    assert_in_range(memory_quota_used(), used + MIB, used + 6 * MIB);

    struct buffer output = converse(fd, &fixture->worker, "", 0, 0);
    assert_int_equal(output.size, GETS * (VALUE_BYTES + strlen("VA 200000\r\n\r\n")));
    buffer_free(&output);
    buffer_free(&input);
}

static void a_client_that_stops_within_a_large_value_is_dropped_and_an_idle_one_is_not(void **state)
{
    struct server_fixture *fixture = *state;
    int idle = server_fixture_connect(fixture);
    int stopped = server_fixture_connect(fixture);

    assert_int_equal(dprintf(idle, "set a 0 0 1\r\n"), 13);
    assert_true(dprintf(stopped, "set a 0 0 99999\r\n%20000s", "") > 20000);
    fixture->worker.connections.stall_ms = 1;
    while (fixture->worker.connections.count == 2)
        loop_turn(fixture->worker.loop);
    fixture->worker.connections.stall_ms = 60000;

    assert_int_equal(dprintf(idle, "x\r\n"), 3);
    assert_rest(fixture, idle, "STORED\r\n");
    close(stopped);
}

static void a_large_set_fails_when_buffer_memory_is_spent(void **state)
{
    struct server_fixture *fixture = *state;
    uint64_t limit = memory_quota_limit();

    memory_quota_set_limit(MIB);
    memory_quota_take(2 * MIB);
    assert_answer(fixture, "STORED\r\nSERVER_ERROR out of memory storing object\r\nEND\r\n",
                  "set a 0 0 1\r\nx\r\nset a 0 0 99999\r\n%99999s\r\nget a b c\r\n", "");
    memory_quota_return(2 * MIB);
    memory_quota_set_limit(limit);
}

static void work_that_was_accepted_is_given_up_when_buffer_memory_is_overdrawn(void **state)
{
    struct server_fixture *fixture = *state;
    uint64_t limit = memory_quota_limit();
    int fd = server_fixture_connect(fixture);

    assert_answer(fixture, "STORED\r\n", "set b 0 0 1\r\nx\r\n");
    assert_true(dprintf(fd, "set a 0 0 60000\r\n%30000s", "") > 30000);
    for (int turn = 0; turn < 8; turn++)
        assert_answer(fixture, "MN\r\n", "mn\r\n");

    memory_quota_set_limit(MIB);
    memory_quota_take(2 * MIB);
    assert_true(dprintf(fd, "%30000s\r\n", "") > 30000);
    struct buffer output = converse(fd, &fixture->worker, "get b\r\n", 7, 7);
    memory_quota_return(2 * MIB);
    memory_quota_set_limit(limit);

    assert_string_equal(buffer_string(&output),
                        "SERVER_ERROR out of memory storing object\r\nEND\r\n");
    assert_answer(fixture, "VALUE b 0 1\r\nx\r\nEND\r\n", "get a b\r\n");
    buffer_free(&output);
}

static void a_long_line_leaves_no_large_buffer_behind(void **state)
{
    struct buffer input = {0};

    (void)state;
    buffer_printf(&input, "%*sg", 3 << 20, "");
    buffer_consume(&input, 3 << 20);
    assert_in_range(input.capacity, 1, KIB);
    assert_string_equal(buffer_string(&input), "g");
    buffer_free(&input);
}

static void small_items_and_flushes_outlast_the_last_device(void **state)
{
    struct server_fixture *fixture = *state;

    simulated_set_faults(machine, "a", (struct faults){.failing = ON_ALL});
    assert_answer(fixture,
                  "HD\r\nOK\r\nEN\r\nHD\r\nSERVER_ERROR the cache's devices have failed\r\nEN\r\n",
                  "ms a 0\r\n\r\nflush_all\r\nmg a\r\nms a 0\r\n\r\nms a 999999\r\n%999999s\r\n"
                  "mg a\r\n",
                  "");
}

static void winding_down_answers_what_has_begun(void **state)
{
    struct server_fixture *fixture = *state;
    char answer[16] = "";

    int fd = server_fixture_connect(fixture);
    assert_int_equal(write(fd, "set a 0 0 2\r\nx", 14), 14);
    assert_answer(fixture, "MN\r\n", "mn\r\n");
    connections_wind_down(&fixture->worker.connections);
    assert_int_equal(write(fd, "y\r\n", 3), 3);
    while (poll(&(struct pollfd){.fd = fd, .events = POLLRDHUP}, 1, 0) == 0)
        loop_turn(fixture->worker.loop);
    assert_int_equal(read(fd, answer, sizeof answer - 1), 8);
    assert_string_equal(answer, "STORED\r\n");
    close(fd);
}

static void stats_count_what_came_before_them(void **state)
{
    static const char *const lines[] = {
        "cmd_get 3",   "get_hits 1",     "get_misses 2",  "cmd_set 2",          "cas_badval 1",
        "incr_hits 1", "touch_misses 1", "delete_hits 1", "curr_connections 1", "weir_devices 1",
    };
    struct server_fixture *fixture = *state;

    server_fixture_ask(fixture,
                       "set a 0 0 1\r\n1\r\nget a b\r\nmg c\r\ncas a 0 0 0 1\r\n\r\nincr a 1\r\n"
                       "touch b 1\r\ndelete a\r\nstats\r\nget a\r\n");
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        char line[64];

        snprintf(line, sizeof line, "\r\nSTAT %s\r\n", lines[i]);
        assert_contains(fixture->answer.data, line);
    }
    assert_contains(server_fixture_ask(fixture, "stats reset\r\nstats\r\n"), "STAT cmd_get 0\r\n");
    assert_contains(server_fixture_ask(fixture, "stats settings\r\n"),
                    "STAT item_size_max 1048576\r\n");
    assert_contains(server_fixture_ask(fixture, "version\r\n"), weir_version());
}

#define server_fixture_test(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        server_fixture_test(items_expire_on_time_and_only_a_touch_moves_it),
        server_fixture_test(times_beyond_thirty_days_are_unix_times),
        server_fixture_test(the_largest_item_is_kept_and_a_byte_more_removes_it),
        server_fixture_test(a_get_may_name_any_number_of_keys_up_to_the_longest_line),
        server_fixture_test(other_protocols_are_turned_away),
        server_fixture_test(other_keys_of_the_cache_are_out_of_reach),
        server_fixture_test(no_key_reaches_what_an_earlier_flush_dropped),
        server_fixture_test(a_flush_and_the_cas_values_survive_a_crash),
        server_fixture_test(a_delayed_flush_takes_what_was_set_until_then_even_after_a_crash),
        cmocka_unit_test(cas_values_do_not_repeat_without_devices_either),
        server_fixture_test(flash_is_read_in_parallel_and_holds_up_no_other_client),
        server_fixture_test(a_set_that_waits_for_the_device_holds_up_only_its_connection),
        server_fixture_test(writes_behind_a_stalled_journal_leave_room_for_gets),
        cmocka_unit_test(a_flush_makes_room_whoever_else_uses_the_cache),
        server_fixture_test(an_update_starts_over_when_a_set_comes_between),
        server_fixture_test(a_client_may_vanish_with_reads_under_way),
        server_fixture_test(a_client_that_does_not_read_holds_little_memory),
        server_fixture_test(
            a_client_that_stops_within_a_large_value_is_dropped_and_an_idle_one_is_not),
        server_fixture_test(a_large_set_fails_when_buffer_memory_is_spent),
        server_fixture_test(work_that_was_accepted_is_given_up_when_buffer_memory_is_overdrawn),
        cmocka_unit_test(a_long_line_leaves_no_large_buffer_behind),
        server_fixture_test(small_items_and_flushes_outlast_the_last_device),
        server_fixture_test(winding_down_answers_what_has_begun),
        server_fixture_test(stats_count_what_came_before_them),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
